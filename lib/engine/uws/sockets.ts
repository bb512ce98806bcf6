import type { AcceptedUpgrade, SocketChannel, SocketEndpoint, SocketListener } from '../port.js';
import type { Uws, UwsBehavior, UwsSocket } from './binding.js';
import { statusLine } from './http-channel.js';
import { readUpgrade } from './request.js';

const SENT = 1;
const MAX_INT32 = 2 ** 31 - 1;

interface Data {
  readonly channel: UwsSocketChannel;
}

class UwsSocketChannel implements SocketChannel {
  readonly listener: SocketListener;
  /** Undefined before the socket opens and once it has closed. */
  ws: UwsSocket<Data> | undefined;
  readonly #binary: boolean;

  constructor(
    { listener, binary }: AcceptedUpgrade,
    private readonly compressFrom: number | undefined,
  ) {
    this.listener = listener;
    this.#binary = binary;
  }

  get unsent(): number {
    return this.ws!.getBufferedAmount();
  }

  preload(): number {
    return this.ws?.send ? 1 : 0;
  }

  cork(writeAll: () => void): void {
    this.ws!.cork(writeAll);
  }

  write(bytes: Uint8Array): boolean {
    const ws = this.ws!;
    const compress = this.compressFrom !== undefined && bytes.length >= this.compressFrom;
    return ws.send(bytes, this.#binary, compress) === SENT || ws.getBufferedAmount() === 0;
  }

  /** The binary would deflate each fragment as a message of its own, which no peer can read. */
  get writePart(): SocketChannel['writePart'] {
    return this.compressFrom === undefined ? this.#writeFragment : undefined;
  }

  ping(payload: Uint8Array): void {
    this.ws!.ping(payload);
  }

  close(code: number, reason: Uint8Array): void {
    this.ws!.end(code, reason);
  }

  #writeFragment(bytes: Uint8Array, isFirst: boolean, isLast: boolean): boolean {
    const ws = this.ws!;
    if (isFirst) ws.sendFirstFragment(bytes, this.#binary, false);
    else if (isLast) ws.sendLastFragment(bytes, false);
    else ws.sendFragment(bytes, false);
    return ws.getBufferedAmount() === 0;
  }

  /** The binary's own buffer has shrunk. */
  drained(): void {
    if (this.ws === undefined) return;
    if (this.unsent > 0) return this.listener.onProgress();
    // A large message that is sent from within the binary's handler, and only partly fits, is never finished.
    setImmediate(() => this.ws?.getBufferedAmount() === 0 && this.listener.onDrain());
  }
}

export function socketBehavior(uws: Uws, endpoint: SocketEndpoint): UwsBehavior<Data> {
  return {
    maxPayloadLength: Math.min(endpoint.maxMessageBytes, MAX_INT32),
    // Past this the binary would silently drop messages. The outbox holds them back long before.
    maxBackpressure: MAX_INT32,
    idleTimeout: endpoint.idleTimeout,
    sendPingsAutomatically: true,
    compression: endpoint.compressFrom === undefined ? uws.DISABLED : uws.SHARED_COMPRESSOR,
    upgrade(res, req, context) {
      const head = readUpgrade(res, req);
      const verdict = endpoint.upgrade(head);
      if ('status' in verdict) {
        res.writeStatus(statusLine(verdict.status)).writeHeader('Content-Type', 'text/plain; charset=utf-8');
        return res.end(verdict.message, true);
      }
      const data: Data = { channel: new UwsSocketChannel(verdict, endpoint.compressFrom) };
      const { 'sec-websocket-key': key = '', 'sec-websocket-extensions': extensions = '' } = head.headers;
      res.upgrade(data, key, verdict.protocol, extensions, context);
    },
    open(ws) {
      const { channel } = ws.getUserData();
      channel.ws = ws;
      channel.listener.onOpen(channel);
    },
    message: (ws, data, isBinary) => openListener(ws)?.onMessage(Buffer.from(data), isBinary),
    ping: (ws, data) => openListener(ws)?.onPing(data.byteLength),
    pong: (ws, data) => openListener(ws)?.onPong(new Uint8Array(data)),
    drain: (ws) => ws.getUserData().channel.drained(),
    close(ws, code, reason) {
      const { channel } = ws.getUserData();
      if (channel.ws === undefined) return;
      channel.ws = undefined;
      channel.listener.onClose(code, Buffer.from(reason).toString());
    },
  };
}

function openListener(ws: UwsSocket<Data>): SocketListener | undefined {
  const { channel } = ws.getUserData();
  return channel.ws && channel.listener;
}
