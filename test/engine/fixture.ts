import { once } from 'node:events';
import { createServer as createHttpServer } from 'node:http';
import test from 'ava';
import { createPubSub, createServer } from '../../lib/index.js';
import { ENGINE, gate } from '../support/server.js';

/** `test` where the pass runs on one of these engines, and else `test.skip`. */
export const testOn = (...engines) => (engines.includes(ENGINE) ? test : test.skip);

export const WORLD = { data: { hello: 'world' } };
export const SAID = 'subscription { said }';

/** A server that has no port. `run` is the test's own resolver, and `held` waits at `hold`. */
export function create(t, { run = undefined, ...options } = {}) {
  const pubsub = createPubSub();
  const hold = gate();
  const logs = [];
  const seen = { signals: [], pulled: 0 };
  const record = (details, message) => logs.push({ message, ...details });
  const server = createServer({
    typeDefs: `
      scalar Any
      type Query { hello: String, run(value: Any): Any, held: Any, secret: String @authorize(roles: ["admin"]) }
      type Mutation { run: Any }
      type Subscription { said: Any, secret: Any @authorize, flood: String }`,
    resolvers: {
      Query: {
        hello: () => 'world',
        run: (_, { value }, context) => (run ? run(context) : value),
        held: (_, __, { signal }) => (seen.signals.push(signal), hold.wait()),
        secret: () => 'cacao',
      },
      Mutation: { run: (_, __, context) => run(context) },
      Subscription: {
        said: { subscribe: () => pubsub.subscribe('said'), resolve: (event) => event },
        secret: { subscribe: () => pubsub.subscribe('said') },
        flood: {
          async *subscribe() {
            for (;;) yield { flood: String(++seen.pulled).padEnd(10_000) };
          },
        },
      },
    },
    pubsub,
    logger: { warn: record, error: record },
    ...options,
  });
  t.teardown(() => server.close({ timeout: 200 }));
  return { server, hold, seen, logs, say: (event) => pubsub.publish('said', event) };
}

/** A server of the application's own. */
export async function host(t, listener) {
  const http = createHttpServer(listener).listen(0, '127.0.0.1');
  await once(http, 'listening');
  t.teardown(() => http.close().closeAllConnections());
  const { port } = http.address();
  return { http, port, origin: `http://127.0.0.1:${port}`, wsOrigin: `ws://127.0.0.1:${port}` };
}

export function postRequest(query, { headers = {}, ...init } = {}) {
  return new Request('http://app.example/any/path', {
    method: 'POST',
    headers: { 'content-type': 'application/json', ...headers },
    body: JSON.stringify({ query }),
    ...init,
  });
}
