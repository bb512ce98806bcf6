import { setTimeout as sleep } from 'node:timers/promises';
import { test } from 'node:test';
import { createClient } from 'graphql-ws';
import { createPubSub, createServer } from 'molinillo';
import WebSocket from 'ws';

const typeDefs = `
  directive @authenticated on FIELD_DEFINITION | OBJECT | INTERFACE
  directive @rateLimit(max: Int, window: String, message: String) on FIELD_DEFINITION
  type Book { id: ID!, title: String, sequel: Book, cost: Int @authorize(roles: ["admin"]) }
  type Query {
    book: Book @shared
    me: String @authenticated @shared
    limited: String @rateLimit(max: 2, window: "1h", message: "Too many for {{ id }}.")
    broken: String
  }
  type Mutation { rename(title: String!): Book }
  type Subscription { renamed: String @shared, mine: String @authenticated @shared }`;

/** Starts a server for one test. A token is a user's id and roles, as in `ann:admin`. */
export async function serve(t, plugins, options = {}) {
  const pubsub = createPubSub();
  const db = { title: 'Dune', reads: 0 };
  const logs = [];
  const renames = () => pubsub.subscribe('renames');
  const server = createServer({
    typeDefs,
    resolvers: {
      Query: {
        book() {
          db.reads++;
          return { id: 1, title: db.title, cost: 9 };
        },
        me: (_, __, { currentUser }) => currentUser.id,
        limited: () => 'yes',
        broken: () => Promise.reject(new Error('The password is hunter2.')),
      },
      Mutation: {
        async rename(_, { title }) {
          db.title = title;
          await pubsub.publish('renames', title);
          await pubsub.invalidate('Book:1');
          return { id: 1, title };
        },
      },
      Subscription: {
        renamed: { subscribe: renames, resolve: (title) => title },
        mine: {
          subscribe: renames,
          resolve: (title, _, { currentUser }) => `${title} for ${currentUser.id}`,
        },
      },
    },
    authenticate: (token) => ({ id: token.split(':')[0], roles: token.split(':').slice(1), claims: {} }),
    pubsub,
    live: { throttle: 0 },
    introspection: true,
    engine: process.env.MOLINILLO_ENGINE,
    logger: { warn() {}, error: ({ err }) => logs.push(err) },
    plugins,
    ...options,
  });
  t.after(() => server.close());
  const { url } = await server.listen({ port: 0 });

  /** Gives a function that resolves to the next result. A failure is `{ errors }`. */
  function socket(query, token) {
    const client = createClient({
      url: url.replace('http', 'ws'),
      webSocketImpl: WebSocket,
      connectionParams: { token },
      retryAttempts: 0,
    });
    t.after(() => client.dispose());
    const results = client.iterate({ query });
    const next = () =>
      results.next().then(
        ({ value }) => value,
        (errors) => ({ errors }),
      );
    return Object.assign(next, { stop: () => results.return() });
  }

  const post = (query, token) =>
    fetch(url, {
      method: 'POST',
      headers: { 'content-type': 'application/json', ...(token && { authorization: `Bearer ${token}` }) },
      body: JSON.stringify({ query }),
    });

  const transports = {
    HTTP: async (query, token) => (await post(query, token)).json(),
    socket: (query, token) => socket(query, token)(),
  };
  const subscribed = (count) => until(() => server.stats().subscriptions === count);
  return { server, db, logs, post, socket, transports, subscribed };
}

/** Declares a test for HTTP and one for a socket. Its `start` is `serve`, and adds `ask(query, token)`. */
export function onEachTransport(title, run) {
  for (const transport of ['HTTP', 'socket']) {
    test(`${title} (${transport})`, (t) =>
      run(async (plugins, options) => {
        const app = await serve(t, plugins, options);
        return { ...app, ask: app.transports[transport] };
      }, t));
  }
}

export async function until(condition) {
  const deadline = Date.now() + 30_000;
  while (!(await condition())) {
    if (Date.now() > deadline) throw new Error(`Still not true: ${condition}`);
    await sleep(5);
  }
}
