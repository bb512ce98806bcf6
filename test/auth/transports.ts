import { createClient as createSseClient } from 'graphql-sse';
import { meros } from 'meros/browser';
import { pack, unpack } from 'msgpackr';
import { connect } from '../support/socket.js';

export const bearer = (token) => (token ? { authorization: `Bearer ${token}` } : {});

function send(url, token, accept, body, type = 'application/json') {
  return fetch(url, {
    method: 'POST',
    headers: { 'content-type': type, accept, ...bearer(token) },
    body: type === 'application/json' ? JSON.stringify(body) : pack(body),
  });
}

async function* parts(response) {
  for await (const { body } of await meros(response)) yield body;
}

async function last(results) {
  let found;
  for await (const result of results) found = result;
  return found;
}

const JSON_TYPE = 'application/graphql-response+json';
const MSGPACK = 'application/msgpack';
const FILLER = { query: '{ __typename }' };

/** Each sends one request and gives the `Response`. In a batch, the request is the last item. */
export const httpRequests = {
  POST: (url, token, params) => send(url, token, JSON_TYPE, params),
  GET(url, token, { query, variables = {} }) {
    const search = new URLSearchParams({ query, variables: JSON.stringify(variables) });
    return fetch(`${url}?${search}`, { headers: bearer(token) });
  },
  'HTTP MessagePack': (url, token, params) => send(url, token, MSGPACK, params, MSGPACK),
  SSE: (url, token, params) => send(url, token, 'text/event-stream', params),
  multipart: (url, token, params) => send(url, token, 'multipart/mixed', params),
  'array batch': (url, token, params) => send(url, token, JSON_TYPE, [FILLER, params]),
  'multipart batch': (url, token, params) => send(url, token, 'multipart/mixed', [FILLER, params]),
  'SSE batch': (url, token, params) => send(url, token, 'text/event-stream', [FILLER, params]),
  'operation batch': (url, token, { query, variables }) =>
    send(`${url}?batchOperations=[Filler,Case]`, token, JSON_TYPE, {
      query: `query Filler { __typename } ${query.replace(/^(query|mutation)?/, (kind) => `${kind || 'query'} Case`)}`,
      variables,
    }),
};

/** The last result in a response of any type. */
export async function resultOf(response) {
  const type = response.headers.get('content-type');
  if (type.startsWith('multipart/')) return last(parts(response));
  if (type === MSGPACK) return unpack(Buffer.from(await response.arrayBuffer()));
  if (type.includes('json')) return [await response.json()].flat().at(-1);
  return JSON.parse([...(await response.text()).matchAll(/^data: (.+)$/gm)].at(-1)[1]);
}

let ids = 0;

/** The results of an operation that has the socket to itself. An `error` message is the last. */
async function* socketResults(socket, params) {
  socket.subscribe(String(++ids), params);
  for (let message; (message = await socket.next()).type !== 'complete';) {
    if (message.type === 'error') return yield { errors: message.payload };
    yield message.payload;
  }
}

export const run = (socket, params) => last(socketResults(socket, params));

const overSocket = (msgpack) =>
  async function* (t, { wsUrl }, token, params) {
    yield* socketResults(await connect(t, wsUrl, { token }, { msgpack }), params);
  };

/** Each subscribes, and gives an iterator of the results. A failure is a last result with only `errors`. */
export const streams = {
  socket: overSocket(false),
  'socket MessagePack': overSocket(true),
  async *SSE(t, { url }, token, params) {
    const client = createSseClient({ url, headers: bearer(token), retryAttempts: 0 });
    t.teardown(() => client.dispose());
    yield* client.iterate(params);
  },
  async *multipart(t, { url }, token, params) {
    yield* parts(await send(url, token, 'multipart/mixed', params));
  },
  async *'Apollo multipart'(t, { url }, token, params) {
    for await (const part of parts(
      await send(url, token, 'multipart/mixed;subscriptionSpec="1.0"', params),
    )) {
      if ('payload' in part) yield part.payload ?? { errors: part.errors };
    }
  },
};

/** Each runs a query or a mutation, and gives its result. The server needs `batching`. */
export const transports = {
  ...Object.fromEntries(
    Object.entries(httpRequests).map(([name, request]) => [
      name,
      async (t, { url }, token, params) => resultOf(await request(url, token, params)),
    ]),
  ),
  socket: (...args) => last(streams.socket(...args)),
  'socket MessagePack': (...args) => last(streams['socket MessagePack'](...args)),
};

/** A result with each error as its code, then its path if it has one. */
export function brief({ errors, ...rest }) {
  const describe = ({ extensions, path }) => [extensions?.code, path?.join('.')].filter(Boolean).join(' ');
  return errors ? { ...rest, errors: errors.map(describe).sort() } : rest;
}

/** An `authenticate` whose tokens are users, as `tokenOf` writes them. */
export const authenticate = (token) => JSON.parse(Buffer.from(token, 'base64url').toString());
export const tokenOf = (user) => Buffer.from(JSON.stringify(user)).toString('base64url');

/** Starts a subscription, and gives a function for its next result in brief; that is undefined after the end. */
export function follow(results) {
  let pending = results.next();
  pending.catch(() => {});
  return async () => {
    const { value } = await (pending ?? results.next());
    pending = undefined;
    return value && brief(value);
  };
}
