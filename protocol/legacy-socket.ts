// The protocol of subscriptions-transport-ws. Its subprotocol is `graphql-ws`, which the package of that name does not speak.
import { constant } from './byte-writer.js';
import { findMessageId } from './json-input.js';
import { writeString } from './json-string.js';
import { isRecord, readParams, type RequestParams } from './request-params.js';
import { type FailureStage, type FormattedError, json, type SocketFormat } from './socket-formats.js';
import { type MessagePayload, readId, readPayload } from './socket-messages.js';
import { InputLimitError, type InputLimits, WireError } from './wire-error.js';

/** What a client may send. A `start` whose operation alone is at fault carries the fault as its params. */
type ClientMessage =
  | { type: 'connection_init'; payload: MessagePayload }
  | { type: 'start'; id: string; format: SocketFormat; params: RequestParams | WireError }
  | { type: 'stop'; id: string }
  | { type: 'connection_terminate' | 'connection_error' | 'ka' | 'pong' }
  | { type: 'unknown'; answer: object };

/** Clients in other languages number their operations, or run a single one with no id. */
type SentId = string | number | null | undefined;

/** Gives the text of a query that came as a syntax tree, or throws a `WireError`. */
type PrintQuery = (tree: Record<string, unknown>) => string;

const ID = constant('{"id":');
const DATA = constant(',"type":"data","payload":');
const UNKNOWN_TYPE = 'The "type" of a message must be one that a subscriptions-transport-ws client sends.';

/** Only its name for `next` differs, so a group's bytes serve both protocols. */
export const legacyFormat: SocketFormat = {
  ...json,
  protocol: 'graphql-ws',
  writeNextHead(writer, id) {
    writer.raw(ID);
    writeString(writer, id);
    writer.raw(DATA);
  },
  failureMessages,
};

/** The format of one operation, which gives an id that is no string back as it was sent. */
function formatFor(id: SentId): SocketFormat {
  if (typeof id === 'string') return legacyFormat;
  const head = constant(JSON.stringify({ id, type: 'data', payload: 0 }).slice(0, -'0}'.length));
  const complete = constant(JSON.stringify({ id, type: 'complete' }));
  return {
    ...legacyFormat,
    writeNextHead: (writer) => writer.raw(head),
    writeComplete: (writer) => writer.raw(complete),
    failureMessages: (_, errors, stage) => failureMessages(id, errors, stage),
  };
}

export const KEEP_ALIVE = constant('{"type":"ka"}');
/** In milliseconds. The client drops its socket after 30 s without one, whatever else comes. */
export const KEEP_ALIVE_INTERVAL = 10_000;

/** The client ignores close codes, so this is all that it learns of why its socket closes. */
export function connectionError(message: string): object {
  return { type: 'connection_error', payload: { message } };
}

/**
 * The package's own server answers a refused request with a result, so that is where installed apps look. It sends an
 * `error`, which holds only one, for a text that it cannot parse, a hook that throws and a source that fails.
 */
function failureMessages(id: SentId, errors: readonly FormattedError[], stage: FailureStage): object[] {
  const isRefusal = stage === 'request' && errors[0].extensions?.code !== 'GRAPHQL_PARSE_FAILED';
  if (errors.length === 1 && !isRefusal) return [{ id, type: 'error', payload: errors[0] }];
  return [
    { id, type: 'data', payload: { errors } },
    { id, type: 'complete' },
  ];
}

/** Throws a `WireError` for a message that breaks the protocol. */
export function readLegacyMessage(
  bytes: Uint8Array,
  isBinary: boolean,
  limits: InputLimits,
  printQuery: PrintQuery,
): ClientMessage {
  let message: unknown;
  try {
    message = legacyFormat.decode(bytes, isBinary, limits);
  } catch (error) {
    if (!(error instanceof InputLimitError)) throw error;
    const id = findMessageId(new TextDecoder().decode(bytes), 'start');
    if (id === undefined) throw error;
    return { type: 'start', id: readId(id), format: legacyFormat, params: error };
  }
  if (!isRecord(message)) throw new WireError('A message must be an object.');
  const { type, payload } = message;
  const id = readSentId(message.id);
  switch (type) {
    case 'start':
      return {
        type,
        id: keyOf(id),
        format: formatFor(id),
        params: readOperation(payload, limits, printQuery),
      };
    case 'stop':
      return { type, id: keyOf(id) };
    case 'connection_init':
      return { type, payload: readPayload(type, payload) };
    case 'connection_terminate':
    case 'connection_error':
    case 'ka':
    case 'pong':
      return { type };
    default:
      return { type: 'unknown', answer: { id, type: 'error', payload: { message: UNKNOWN_TYPE } } };
  }
}

function readSentId(id: unknown): SentId {
  return id === undefined || id === null || id === '' || typeof id === 'number' ? id : readId(id);
}

/** The id under which the server and its interceptors know an operation. `1` and `"1"` are one operation. */
function keyOf(id: SentId): string {
  return String(id ?? '');
}

function readOperation(
  payload: unknown,
  limits: InputLimits,
  printQuery: PrintQuery,
): RequestParams | WireError {
  try {
    if (!isRecord(payload) || !isRecord(payload.query)) return readParams(payload, limits);
    return readParams({ ...payload, query: printQuery(payload.query) }, limits);
  } catch (error) {
    if (error instanceof WireError) return error;
    throw error;
  }
}
