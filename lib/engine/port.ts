// All that the protocols know of an engine, and all that an engine knows of them.
import type { RequestHeaders } from '../api/context.js';
import type { TlsOptions } from '../api/options.js';
import type { User } from '../auth/user.js';
import type { Logger } from '../support/logger.js';
import type { Preloadable } from '../support/slices.js';
import type { PathPattern } from './path-pattern.js';

export type HeaderList = readonly (readonly [name: string, value: string])[];

/** An engine may compute each member when it is first read. The members stay valid after an `await`. */
export interface RequestHead {
  /** In upper case. */
  readonly method: string;
  readonly path: string;
  /** What follows the `?`. */
  readonly search: string;
  readonly headers: RequestHeaders;
  /** Empty if the address is not known, as when it is first read after the client has left. */
  readonly remoteAddress: string;
}

/** The way to one client. Bytes are copied before a call returns, so their buffer may be used again. */
export interface Output extends Preloadable {
  /** Bytes that the engine holds, since the kernel has not taken them. */
  readonly unsent: number;
  /** Makes few system calls of all that `writeAll` writes. */
  cork(writeAll: () => void): void;
  /** Takes one whole message. False means that the client lags: write no more until `onDrain`. */
  write(bytes: Uint8Array): boolean;
}

export interface OutputListener {
  /** A client that lags has taken some bytes. */
  onProgress(): void;
  /** The client has taken all the bytes that waited. */
  onDrain(): void;
}

/** The chunk is valid until the call returns. */
export type BodyReceiver = (chunk: Uint8Array, isLast: boolean) => void;

/** What is known of a request that the application has handed over. */
export interface Hosted {
  /** Set if the host has read the body. The value is the host's result: an object, text, bytes or nothing. */
  readonly takenBody: { readonly value: unknown } | undefined;
  /** The request's user, in place of a token. */
  readonly user?: User | null | undefined;
  /** The caller is `execute` or `subscribe`, so there is no status to choose and no proxy to keep awake. */
  readonly isDirect?: boolean;
}

/** One request and its response. Once its listener has heard `onFinish` or `onAbort`, no method may be called. */
export interface HttpChannel extends RequestHead, Output {
  /** Undefined for a request that came to an engine's own port. */
  readonly hosted: Hosted | undefined;
  /** Must be set as the request arrives, unless `respond` is called at once with a small body. */
  listener: HttpListener | undefined;
  /** Must be called as the request arrives, or never. */
  readBody(receive: BodyReceiver): void;
  /** Chunks that the engine has read already may still come. */
  pauseBody(): void;
  resumeBody(): void;
  /** Sends a whole response. `isLast` closes the connection after it, unless the connection is a host's. */
  respond(status: number, headers: HeaderList, body: Uint8Array | undefined, isLast: boolean): void;
  /** Begins a response that `write` continues. Its head may wait for the first bytes. */
  begin(status: number, headers: HeaderList): void;
  /** Ends the response that `begin` began, after all that was written. */
  end(): void;
  /** Cuts the client off, and calls `onAbort`. */
  destroy(): void;
}

export interface HttpListener extends OutputListener {
  /** The whole response has left. This may come from within `respond` or `end`. */
  onFinish(): void;
  onAbort(): void;
}

/** One open socket. Once its listener has heard `onClose`, no method may be called. */
export interface SocketChannel extends Output {
  /** As `write`, for one fragment of a message. Undefined if the engine cannot fragment this socket's messages. */
  readonly writePart: ((bytes: Uint8Array, isFirst: boolean, isLast: boolean) => boolean) | undefined;
  /** The peer's answer comes to `onPong`. The payload holds at most 125 bytes, and is copied. */
  ping(payload: Uint8Array): void;
  /** Sends a close frame after all that was written, and calls `onClose` before it returns. */
  close(code: number, reason: Uint8Array): void;
}

/** Bytes are valid until the call returns. */
export interface SocketListener extends OutputListener {
  onOpen(socket: SocketChannel): void;
  onMessage(bytes: Uint8Array, isBinary: boolean): void;
  /** The engine has answered a ping frame whose payload had this length. */
  onPing(length: number): void;
  /** Also for the engine's own pings, whose payload is empty. */
  onPong(payload: Uint8Array): void;
  onClose(code: number, reason: string): void;
}

export interface AcceptedUpgrade {
  /** The chosen subprotocol, or empty for none. */
  readonly protocol: string;
  /** Whether messages are sent in binary frames. */
  readonly binary: boolean;
  readonly listener: SocketListener;
}

export interface RefusedUpgrade {
  readonly status: number;
  readonly message: string;
}

export interface SocketEndpoint {
  readonly path: PathPattern;
  /** A larger message cuts its socket off unread. */
  readonly maxMessageBytes: number;
  /** Messages of this size or more are deflated. Undefined if permessage-deflate is off. */
  readonly compressFrom: number | undefined;
  /** Seconds of silence after which a peer is cut off. The peer is pinged halfway. */
  readonly idleTimeout: number;
  upgrade(request: RequestHead): AcceptedUpgrade | RefusedUpgrade;
}

export interface HttpEndpoint {
  readonly path: PathPattern;
  /** A GET or HEAD to one of these is a health check, even where `path` matches too. */
  readonly healthPaths: readonly string[];
  serve(channel: HttpChannel): void;
  /** Answers a GET or HEAD to one of `healthPaths`. */
  serveHealth(channel: HttpChannel): void;
}

/** What an engine serves. */
export interface Endpoints {
  readonly sockets: SocketEndpoint;
  readonly http: HttpEndpoint;
  /** Serves every other path. If it is undefined, those paths get 404. */
  readonly otherPaths: { serve(channel: HttpChannel): void } | undefined;
}

export interface EngineOptions {
  readonly tls?: TlsOptions | undefined;
  readonly keepAliveTimeout: number;
  readonly logger: Logger;
}

/** An HTTP and WebSocket server that listens on ports of its own. */
export interface Engine {
  /** Gives the port that was bound, or undefined if the port is not available. */
  listen(host: string, port: number, shared: boolean): Promise<number | undefined>;
  /** Accepts no more connections. Open connections are still served. */
  stopListening(): void;
  /** Cuts off every connection. */
  close(): void;
}
