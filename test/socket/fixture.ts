import { createPubSub } from '../../lib/index.js';
import { serve } from '../support/server.js';
import { connect } from '../support/socket.js';

export const typeDefs = `
  scalar Any
  type Query { hello: String, echo(value: Any): Any, run: Any }
  type Mutation { run: Any }
  type Subscription { events(topic: String = "t"): Any, custom: Any }`;

/** A server on which the test supplies `run` (a query and a mutation), `subscribe` (for `custom`) and `resolve` (for events). */
export async function start(
  t,
  { run = () => 'ran', subscribe, resolve = (event) => event, ...options } = {},
) {
  const pubsub = options.pubsub ?? createPubSub();
  const resolvers = {
    Query: { hello: () => 'world', echo: (_, { value }) => value, run: (_, __, context) => run(context) },
    Mutation: { run: (_, __, context) => run(context) },
    Subscription: {
      events: {
        subscribe: (_, { topic }) => pubsub.subscribe(topic),
        resolve: (event, _, context) => resolve(event, context),
      },
      custom: { subscribe: (_, __, context) => subscribe(context, pubsub), resolve: (event) => event },
    },
  };
  return { pubsub, ...(await serve(t, { typeDefs, resolvers, pubsub, ...options })) };
}

/** The same, with one acknowledged socket. */
export async function startConnected(t, options = {}) {
  const started = await start(t, options);
  return { ...started, socket: await connect(t, started.wsUrl) };
}

export const next = (id, data) => ({ id, type: 'next', payload: { data } });
export const complete = (id) => ({ id, type: 'complete' });

/** Runs one query or mutation, and gives its result, or `{ failed }` with the errors that ended it. */
export async function ask(socket, payload) {
  socket.subscribe('ask', payload);
  const message = await socket.next();
  if (message.type === 'error') return { failed: message.payload };
  await socket.next();
  return message.payload;
}

/** Starts a subscription whose hooks are synchronous, and waits until the server has it. */
export async function listen(socket, id, payload = 'subscription { events }') {
  socket.subscribe(id, payload);
  const early = await socket.drain();
  if (early.length > 0) throw new Error(`Expected silence, got ${JSON.stringify(early)}`);
}

/** Whatever `send` sends leaves in one TCP write. */
export function inOneWrite(socket, send) {
  socket.ws._socket.cork();
  send();
  socket.ws._socket.uncork();
}

/** A source that yields nothing, and counts how often it is returned. */
export function silentSource() {
  const source = {
    returns: 0,
    [Symbol.asyncIterator]: () => source,
    next: () => new Promise(() => {}),
    return: async () => (source.returns++, { done: true }),
  };
  return source;
}
