// Mercurius with its JIT on, its own pub/sub, and no request log.
import Fastify from 'fastify';
import mercurius from 'mercurius';
import { defineApp, loaderContext, toPeerSchema } from '../app/schema.js';
import { HOST } from '../clients/connection.js';

export async function start({ loaders }) {
  const app = Fastify();
  await app.register(mercurius, {
    schema: toPeerSchema(defineApp({ listen: (room, { pubsub }) => pubsub.subscribe(room) })),
    jit: 1,
    subscription: { fullWsTransport: true },
    ...(loaders && { context: loaderContext }),
  });
  await app.listen({ host: HOST, port: 0 });
  return {
    port: app.server.address().port,
    publish(topic, events) {
      for (const payload of events) app.graphql.pubsub.publish({ topic, payload });
    },
  };
}
