import { on, EventEmitter } from 'node:events';
import { SubscriptionClient } from 'subscriptions-transport-ws';
import WebSocket from 'ws';
import { start as startModern } from '../socket/fixture.js';
import { openSocket } from '../support/socket.js';

export const start = (t, options = {}) => startModern(t, { legacyProtocol: true, ...options });

/** The real client. `refusals` gathers what its `connectionCallback` is told. */
export function legacyClient(t, url, options = {}) {
  const refusals = [];
  const connectionCallback = (error) => error && refusals.push(error.message);
  const client = new SubscriptionClient(
    url,
    { connectionCallback, minTimeout: 20_000, ...options },
    WebSocket,
  );
  t.teardown(() => {
    client.client?.on('error', () => {});
    client.close();
    client.clearTryReconnectTimeout();
    client.clearCheckConnectionInterval();
  });
  const when = (event) => new Promise((resolve) => client.on(event, resolve));
  return { client, refusals, when, results: (request) => resultsOf(client, request) };
}

/** Starts an operation at once. An `error` message is a last result `{ failed }`. */
function resultsOf(client, request) {
  const emitter = new EventEmitter();
  const events = on(emitter, 'result');
  const emit = (...results) => results.forEach((result) => emitter.emit('result', result));
  const { unsubscribe } = client
    .request(typeof request === 'string' ? { query: request } : request)
    .subscribe({
      next: (result) => emit(result),
      error: (failed) => emit({ failed }, undefined),
      complete: () => emit(undefined),
    });
  const next = async () => (await events.next()).value[0];
  async function all() {
    const results = [];
    for (let result; (result = await next());) results.push(result);
    return results;
  }
  return { next, all, unsubscribe };
}

/** A socket for single messages, which has sent nothing yet. */
export async function openLegacy(t, url) {
  const socket = await openSocket(t, url, { protocols: 'graphql-ws' });
  return Object.assign(socket, {
    init: (payload = undefined) => socket.send({ type: 'connection_init', payload }),
    start: (id, query, variables = undefined) =>
      socket.send({ id, type: 'start', payload: { query, variables } }),
    /** Settles once the server has read all that was sent. */
    heard: () => new Promise((resolve) => socket.ws.once('pong', resolve).ping()),
  });
}

export async function connectLegacy(t, url) {
  const socket = await openLegacy(t, url);
  socket.init();
  await socket.take(2);
  return socket;
}

export const data = (id, value) => ({ id, type: 'data', payload: { data: value } });

/** As one of the `streams` of the authorization tests. */
export async function* overLegacySocket(t, { wsUrl }, token, params) {
  const { next } = legacyClient(t, wsUrl, { connectionParams: { token } }).results(params);
  for (let result; (result = await next());) yield result.failed ? { errors: [result.failed] } : result;
}
