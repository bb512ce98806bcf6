import { MessageType, validateMessage } from 'graphql-ws';
import { isRecord, readParams, type RequestParams } from './request-params.js';
import type { SocketFormat } from './socket-formats.js';
import { InputLimitError, type InputLimits, WireError } from './wire-error.js';

export type MessagePayload = Record<string, unknown>;

/** What a client may send. A `subscribe` whose operation alone is at fault carries the fault as its params. */
type ClientMessage =
  | { type: MessageType.ConnectionInit | MessageType.Ping | MessageType.Pong; payload: MessagePayload }
  | { type: MessageType.Subscribe; id: string; params: RequestParams | WireError }
  | { type: MessageType.Complete; id: string };

/** An id is sent back with every event, so a huge one would multiply the server's output. */
const MAX_ID_LENGTH = 4096;

/** Throws a `WireError` for a message that breaks the protocol. */
export function readMessage(
  bytes: Uint8Array,
  isBinary: boolean,
  format: SocketFormat,
  limits: InputLimits,
): ClientMessage {
  let message: unknown;
  try {
    message = format.decode(bytes, isBinary, limits);
  } catch (error) {
    if (!(error instanceof InputLimitError) || error.id === undefined) throw error;
    return { type: MessageType.Subscribe, id: readId(error.id), params: error };
  }
  if (!isRecord(message)) throw new WireError('A message must be an object.');
  const { type, id, payload } = message;
  switch (type) {
    case MessageType.Subscribe:
      return { type, id: readId(id), params: readOperation(message, limits) };
    case MessageType.Complete:
      return { type, id: readId(id) };
    case MessageType.ConnectionInit:
    case MessageType.Ping:
    case MessageType.Pong:
      return { type, payload: readPayload(type, payload) };
    default:
      throw new WireError('The "type" of a message must be one that a client may send.');
  }
}

export function readPayload(type: string, payload: unknown): MessagePayload {
  if (payload == null) return {};
  if (isRecord(payload)) return payload;
  throw new WireError(`The payload of "${type}" must be an object.`);
}

export function readId(id: unknown): string {
  if (typeof id === 'string' && id !== '' && id.length <= MAX_ID_LENGTH) return id;
  throw new WireError(`The "id" of a message must be a string of 1 to ${MAX_ID_LENGTH} characters.`);
}

function readOperation(message: Record<string, unknown>, limits: InputLimits): RequestParams | WireError {
  try {
    return readParams(message.payload, limits);
  } catch (error) {
    if (error instanceof InputLimitError) return error;
    if (error instanceof WireError && followsProtocol(message)) return error;
    throw error;
  }
}

function followsProtocol(message: unknown): boolean {
  try {
    validateMessage(message);
    return true;
  } catch {
    return false;
  }
}
