// The protocol of subscriptions-transport-ws. Its subprotocol is `graphql-ws`, which the package of that name does not speak.
import { constant } from './byte-writer.js';
import { findMessageId } from './json-input.js';
import { writeString } from './json-string.js';
import { isRecord, readParams, type RequestParams } from './request-params.js';
import { json, type SocketFormat } from './socket-formats.js';
import { type MessagePayload, readId, readPayload } from './socket-messages.js';
import { InputLimitError, type InputLimits, WireError } from './wire-error.js';

/** What a client may send. A `start` whose operation alone is at fault carries the fault as its params. */
type ClientMessage =
  | { type: 'connection_init'; payload: MessagePayload }
  | { type: 'start'; id: string; params: RequestParams | WireError }
  | { type: 'stop'; id: string }
  | { type: 'connection_terminate' | 'connection_error' };

interface FormattedError {
  readonly extensions?: Readonly<Record<string, unknown>> | undefined;
}

const ID = constant('{"id":');
const DATA = constant(',"type":"data","payload":');
/** The package's own server answers these with a result, so that is where installed apps look for them. */
const RESULT_CODES: readonly unknown[] = ['GRAPHQL_VALIDATION_FAILED', 'BAD_USER_INPUT'];

/** Only its name for `next` differs, so a group's bytes serve both protocols. */
export const legacyFormat: SocketFormat = {
  ...json,
  protocol: 'graphql-ws',
  writeNextHead(writer, id) {
    writer.raw(ID);
    writeString(writer, id);
    writer.raw(DATA);
  },
};

export const KEEP_ALIVE = constant('{"type":"ka"}');
/** In milliseconds. The client drops its socket after 30 s without one, whatever else comes. */
export const KEEP_ALIVE_INTERVAL = 10_000;

/** The client ignores close codes, so this is all that it learns of why its socket closes. */
export function connectionError(message: string): object {
  return { type: 'connection_error', payload: { message } };
}

/** The messages that end an operation which has failed. An `error` holds one error, not a list. */
export function failureMessages(id: string, errors: readonly FormattedError[]): object[] {
  if (errors.length === 1 && !RESULT_CODES.includes(errors[0].extensions?.code))
    return [{ id, type: 'error', payload: errors[0] }];
  return [
    { id, type: 'data', payload: { errors } },
    { id, type: 'complete' },
  ];
}

/** Throws a `WireError` for a message that breaks the protocol. */
export function readLegacyMessage(bytes: Uint8Array, isBinary: boolean, limits: InputLimits): ClientMessage {
  let message: unknown;
  try {
    message = legacyFormat.decode(bytes, isBinary, limits);
  } catch (error) {
    if (!(error instanceof InputLimitError)) throw error;
    const id = findMessageId(new TextDecoder().decode(bytes), 'start');
    if (id === undefined) throw error;
    return { type: 'start', id: readId(id), params: error };
  }
  if (!isRecord(message)) throw new WireError('A message must be an object.');
  const { type, payload } = message;
  // The client treats ids as keys, so one that counts in numbers takes them back as text.
  const id = Number.isSafeInteger(message.id) ? String(message.id) : message.id;
  switch (type) {
    case 'start':
      return { type, id: readId(id), params: readOperation(payload, limits) };
    case 'stop':
      return { type, id: readId(id) };
    case 'connection_init':
      return { type, payload: readPayload(type, payload) };
    case 'connection_terminate':
    case 'connection_error':
      return { type };
    default:
      throw new WireError(
        'The "type" of a message must be one that a subscriptions-transport-ws client sends.',
      );
  }
}

function readOperation(payload: unknown, limits: InputLimits): RequestParams | WireError {
  try {
    return readParams(payload, limits);
  } catch (error) {
    if (error instanceof WireError) return error;
    throw error;
  }
}
