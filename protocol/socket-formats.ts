import { isUtf8 } from 'node:buffer';
import { GRAPHQL_TRANSPORT_WS_PROTOCOL, MessageType } from 'graphql-ws';
import { type ByteWriter, collectBytes, constant } from './byte-writer.js';
import { decodeJson } from './json-input.js';
import { writeString } from './json-string.js';
import { writeJson } from './json-value.js';
import { decodeMsgpack, encodeMsgpack } from './msgpack.js';
import { type Payload, writePayload } from './payload.js';
import { type InputLimits, WireError } from './wire-error.js';

/** How one subprotocol puts messages into frames. */
export interface SocketFormat {
  readonly protocol: string;
  readonly binary: boolean;
  decode(bytes: Uint8Array, isBinary: boolean, limits: InputLimits): unknown;
  /** Any message; the general way. */
  encode(message: object): Uint8Array;
  /** All of a `next` message that comes before its payload. A subscription makes it once. */
  writeNextHead(writer: ByteWriter, id: string): void;
  /** The rest of a `next` message. */
  writeNextBody(writer: ByteWriter, payload: Payload, cursor: string | undefined): void;
  writeComplete(writer: ByteWriter, id: string): void;
  /** The messages that end an operation which has failed. */
  failureMessages(id: string, errors: readonly FormattedError[], stage: FailureStage): object[];
}

export interface FormattedError {
  readonly extensions?: Readonly<Record<string, unknown>> | undefined;
}

/** An operation fails as a `message`, until its interceptors have passed it; as a `request`; or as a live `subscription`. */
export type FailureStage = 'message' | 'request' | 'subscription';

const JSON_ID = constant('{"id":');
const JSON_NEXT = constant(`,"type":"${MessageType.Next}","payload":`);
const JSON_COMPLETE = constant(`,"type":"${MessageType.Complete}"}`);

export const json: SocketFormat = {
  protocol: GRAPHQL_TRANSPORT_WS_PROTOCOL,
  binary: false,
  decode(bytes, isBinary, limits) {
    // Only text frames come checked.
    if (isBinary && !isUtf8(bytes)) throw new WireError('A message must be JSON in UTF-8.');
    return decodeJson(bytes, limits);
  },
  encode: (message) => collectBytes((writer) => writeJson(writer, message)),
  writeNextHead(writer, id) {
    writer.raw(JSON_ID);
    writeString(writer, id);
    writer.raw(JSON_NEXT);
  },
  writeNextBody(writer, payload, cursor) {
    writePayload(writer, payload, cursor);
    writer.byte(0x7d);
  },
  writeComplete(writer, id) {
    writer.raw(JSON_ID);
    writeString(writer, id);
    writer.raw(JSON_COMPLETE);
  },
  failureMessages: (id, errors) => [{ id, type: MessageType.Error, payload: errors }],
};

/** `extensions: { cursor: ` and the marker of a string with a one-byte length. */
const MSGPACK_CURSOR = Uint8Array.of(
  ...encodeMsgpack({ extensions: { cursor: null } }).subarray(1, -1),
  0xd9,
);

const msgpack: SocketFormat = {
  protocol: `${GRAPHQL_TRANSPORT_WS_PROTOCOL}+msgpack`,
  binary: true,
  decode(bytes, isBinary, limits) {
    if (!isBinary) throw new WireError('This subprotocol takes MessagePack in binary frames.');
    return decodeMsgpack(bytes, limits);
  },
  encode: (message) => encodeMsgpack(JSON.parse(Buffer.from(json.encode(message)).toString())),
  writeNextHead(writer, id) {
    writer.raw(encodeMsgpack({ id, type: MessageType.Next, payload: null }).subarray(0, -1));
  },
  writeNextBody(writer, payload, cursor) {
    // Only a short cursor, in a result with no extensions of its own, can be spliced in.
    if (cursor !== undefined && (payload.hasExtensions || cursor.length > 0xff))
      return writer.raw(payload.extended({ cursor }).msgpack);
    const start = writer.length;
    writer.raw(payload.msgpack);
    if (cursor === undefined) return;
    // A result is a map of at most three keys, whose first byte holds their count.
    writer.bytes[start]++;
    writer.raw(MSGPACK_CURSOR);
    writer.byte(cursor.length);
    writer.ascii(cursor);
  },
  writeComplete(writer, id) {
    writer.raw(encodeMsgpack({ id, type: MessageType.Complete }));
  },
  failureMessages: json.failureMessages,
};

/** The first of the client's subprotocols that we speak. */
export function chooseFormat(offered: readonly string[]): SocketFormat | undefined {
  for (const protocol of offered) {
    if (protocol === json.protocol) return json;
    if (protocol === msgpack.protocol) return msgpack;
  }
  return undefined;
}
