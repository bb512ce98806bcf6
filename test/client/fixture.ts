import { EventEmitter, on, once } from 'node:events';
import type { ExecutionContext } from 'ava';
import WebSocket from 'ws';
import { createClient, type Client, type ClientOptions } from '../../lib/client/index.js';
import { createPubSub, createServer, jwt } from '../../lib/index.js';
import { startProxy } from '../support/tcp-proxy.js';
import { secret } from '../support/tokens.js';

export const SAID = { query: 'subscription { said }' };

const typeDefs = `
  scalar Json
  type Query { me: String, echo(value: Json): Json, slow: Int }
  type Mutation { slow: Int }
  type Subscription { said: String, tick: String, twice: Int }`;

/** A server behind a proxy that can break the link. `slow` fields answer once the test opens their gate. */
export async function start(t: ExecutionContext, options: Record<string, unknown> = {}, historySize = 100) {
  const pubsub = createPubSub({ history: { size: historySize } });
  const events = new EventEmitter();
  const gate = once(events, 'open');
  let slowCalls = 0;
  const slow = () => {
    const call = ++slowCalls;
    events.emit('slow');
    return gate.then(() => call);
  };
  const server = createServer({
    typeDefs,
    resolvers: {
      Query: { me: (_, __, { user }) => user?.id, echo: (_, { value }) => value, slow },
      Mutation: { slow },
      Subscription: {
        said: { subscribe: () => pubsub.subscribe('said') },
        tick: { subscribe: () => on(events, 'tick'), resolve: ([text]) => text },
        twice: {
          async *subscribe() {
            yield* [{ twice: 1 }, { twice: 2 }];
          },
        },
      },
    },
    authenticate: jwt({ secret }),
    pubsub,
    ...options,
  });
  const { port } = await server.listen({ port: 0 });
  const proxy = await startProxy(port);
  const url = `ws://127.0.0.1:${proxy.port}/graphql`;
  t.teardown(async () => {
    events.emit('open');
    await proxy.close();
    await server.close({ timeout: 100 });
  });

  return {
    server,
    port,
    proxy,
    url,
    say: (text: string) => pubsub.publish('said', { said: text }),
    /** Feeds the subscription that cannot resume. */
    tick: (text: string) => events.emit('tick', text),
    slowCalled: () => once(events, 'slow'),
    slowCalls: () => slowCalls,
    openGate: () => events.emit('open'),
    connect(clientOptions: Partial<ClientOptions> = {}) {
      const client = createClient({ url, webSocketImpl: WebSocket, ...clientOptions });
      t.teardown(() => client.dispose());
      return client;
    },
  };
}

/** Resolves to the arguments of the client's next such event. */
export function nextEvent<Args extends unknown[]>(
  client: Client,
  event: Parameters<Client['on']>[0],
  matches: (...args: Args) => unknown = () => true,
) {
  return new Promise<Args>((resolve) => {
    const stop = client.on(event, (...args: unknown[]) => {
      if (!matches(...(args as Args))) return;
      stop();
      resolve(args as Args);
    });
  });
}

/** Resolves when the server next says that a subscription is live. */
export function live(client: Client) {
  return nextEvent(client, 'message', ({ type, payload }) => type === 'next' && !('data' in payload));
}

export async function nextData(results: AsyncIterator<{ data?: unknown }>) {
  return (await results.next()).value?.data;
}

/** What the operation fails with, which for GraphQL errors and close events is not an `Error`. */
export function failureOf(results: AsyncIterator<unknown>) {
  return results.next().then(
    (result) => Promise.reject(new Error(`Expected a failure, but got ${JSON.stringify(result)}`)),
    (failure) => failure,
  );
}
