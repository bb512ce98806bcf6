import { createPubSub, createServer, jwt } from '../../dist/lib/index.js';
import { defineApp, loaderContext } from '../app/schema.js';

async function redisOptions(url) {
  const { redisBroker } = await import('../../dist/lib/redis/index.js');
  return { broker: redisBroker(url) };
}

/** Adds a field that shows a room's last message. Before there is one, it waits. */
function withLiveField({ typeDefs, resolvers }, pubsub) {
  let last;
  const first = new Promise((resolve) => (last = { resolve }));
  const live = { subscribe: (_, { room }) => pubsub.live(room), resolve: () => last.message ?? first };
  return {
    typeDefs: `${typeDefs} extend type Subscription { live(room: ID!): Message! @shared }`,
    resolvers: { ...resolvers, Subscription: { ...resolvers.Subscription, live } },
    store: (event) => last.resolve((last.message = event.live)),
  };
}

export async function start({ secret, loaders, live, redisUrl, engine = 'uws', tracing, plugins }) {
  const pubsub = redisUrl ? createPubSub(await redisOptions(redisUrl)) : createPubSub();
  const app = defineApp({ listen: (room) => pubsub.subscribe(room), guarded: Boolean(secret) });
  const { typeDefs, resolvers, store } = live ? withLiveField(app, pubsub) : app;
  const server = createServer({
    typeDefs,
    resolvers,
    ...(secret && { authenticate: jwt({ secret }) }),
    ...(loaders && { context: loaderContext }),
    pubsub,
    engine,
    tracing,
    plugins,
  });
  const { port } = await server.listen({ port: 0 });
  function publish(room, events) {
    store?.(events.at(-1));
    return Promise.all(events.map((event) => pubsub.publish(room, event)));
  }
  return { port, publish };
}
