import { createPubSub, createServer } from '../../dist/lib/index.js';

const typeDefs = `
  type Price { key: Int!, sequence: Int!, at: Float!, padding: String! }
  type Query { ok: Boolean }
  type Subscription { latest: Price! @shared, every: Price! @shared }`;

export async function start({ keys, rate, padding }) {
  const pubsub = createPubSub();
  const field = (options) => ({
    subscribe: () => pubsub.subscribe('prices', options),
    resolve: (price) => price,
  });
  const server = createServer({
    typeDefs,
    resolvers: { Subscription: { latest: field({ latest: ({ key }) => key }), every: field() } },
    pubsub,
    logger: { warn() {}, error: console.error },
  });
  const { port } = await server.listen({ port: 0 });
  let published = 0;
  let timer;

  return {
    port,
    startTicker() {
      const start = Date.now();
      timer = setInterval(() => {
        for (const at = Date.now(); published < ((at - start) * rate) / 1000; published++) {
          pubsub.publish('prices', {
            key: published % keys,
            sequence: published,
            at,
            padding: 'x'.repeat(padding),
          });
        }
      }, 5);
    },
    stopTicker: () => (clearInterval(timer), published),
  };
}
