import { createPubSub, createServer, jwt } from '../../dist/lib/index.js';
import { defineApp, loaderContext } from '../app/schema.js';

async function redisOptions(url) {
  const { redisBroker } = await import('../../dist/lib/redis/index.js');
  return { broker: redisBroker(url) };
}

export async function start({ secret, loaders, redisUrl, engine = 'uws' }) {
  const pubsub = redisUrl ? createPubSub(await redisOptions(redisUrl)) : createPubSub();
  const server = createServer({
    ...defineApp({ listen: (room) => pubsub.subscribe(room), guarded: Boolean(secret) }),
    ...(secret && { authenticate: jwt({ secret }) }),
    ...(loaders && { context: loaderContext }),
    pubsub,
    engine,
  });
  const { port } = await server.listen({ port: 0 });
  return { port, publish: (room, events) => Promise.all(events.map((event) => pubsub.publish(room, event))) };
}
