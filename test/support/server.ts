import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { createClient } from 'graphql-ws';
import WebSocket from 'ws';
import { createServer } from '../../lib/index.js';
import { hostByFetch } from './fetch-host.js';

/** What `serve` runs on: `uws`, `node`, or `fetch` behind a host. By default, what `'auto'` would choose. */
export const ENGINE =
  process.env.MOLINILLO_ENGINE ??
  createServer({ typeDefs: 'type Query { a: Int }', logger: { warn() {}, error() {} } }).engine;

/** The `engine` option that goes with it. */
export const engine = ENGINE === 'uws' ? 'uws' : 'node';

/** Makes a server and gives it a free port. */
export async function startServer(options) {
  const server = createServer({ engine, ...options });
  const host = ENGINE === 'fetch' ? await hostByFetch(server, options) : undefined;
  const { url, port } = host ?? (await server.listen({ port: 0 }));
  return { server, url, port, stop: () => server.close({ timeout: 200 }).then(host?.close) };
}

/** Starts a server on a free port, and closes it after the test. `logs` gathers what it logs. */
export async function serve(t, options) {
  const logs = [];
  const record = (level) => (details, message) => logs.push({ level, message, ...details });
  const logger = { warn: record('warn'), error: record('error') };
  const { server, url, port, stop } = await startServer({ logger, ...options });
  t.teardown(stop);
  return { server, url, port, wsUrl: url.replace(/^http/, 'ws'), logs };
}

/** POSTs a JSON body (a string is taken as the query), and reads a JSON answer. */
export async function post(url, body, headers = {}) {
  const response = await fetch(url, {
    method: 'POST',
    headers: { 'content-type': 'application/json', ...headers },
    body: JSON.stringify(typeof body === 'string' ? { query: body } : body),
  });
  const text = await response.text();
  return { status: response.status, headers: response.headers, text, body: JSON.parse(text) };
}

/** The stock graphql-ws client, which does not retry. */
export function stockClient(t, url, options = {}) {
  const client = createClient({ url, webSocketImpl: WebSocket, retryAttempts: 0, ...options });
  t.teardown(() => client.terminate());
  return client;
}

/** Holds a race open: whoever awaits `wait()` goes on at `release`, and `reached` settles when someone first waits. */
export function gate() {
  let release, reject, arrive;
  const opened = new Promise((...settle) => ([release, reject] = settle));
  const reached = new Promise((resolve) => (arrive = resolve));
  return { reached, release, reject, wait: () => (arrive(), opened) };
}

/** Waits for a state that no event announces. */
export async function until(condition, timeout = 20_000) {
  const deadline = Date.now() + timeout;
  while (!(await condition())) {
    if (Date.now() > deadline) throw new Error(`Still not true: ${condition}`);
    await sleep(2);
  }
}

/** The heap in use once all that can be collected has been. */
export async function heapUsed() {
  for (let i = 0; i < 3; i++) {
    globalThis.gc();
    await nextTurn();
  }
  return process.memoryUsage().heapUsed;
}
