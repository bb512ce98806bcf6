// The server of crowd.test.ts, which gives it a process and a heap of its own.
import { createPubSub, createServer } from '../../lib/index.js';
import { redisBroker } from '../../lib/redis/index.js';

const pubsub = createPubSub({ broker: redisBroker(process.argv[2]), history: true });
const server = createServer({
  typeDefs: 'type Query { ok: Boolean } type Subscription { n(topic: ID!): Int, text(topic: ID!): String }',
  resolvers: {
    Subscription: Object.fromEntries(
      ['n', 'text'].map((name) => [name, { subscribe: (_, { topic }) => pubsub.subscribe(topic) }]),
    ),
  },
  pubsub,
});
const { url } = await server.listen({ port: 0 });
process.on('message', () =>
  process.send!({ ...server.stats(), peak: process.resourceUsage().maxRSS * 1024 }),
);
process.on('disconnect', () => process.exit());
process.send!(url.replace('http', 'ws'));
