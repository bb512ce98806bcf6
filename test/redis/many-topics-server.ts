// The server of many-topics.slow.test.ts, which gives it a process and a heap of its own.
import { Cluster } from 'ioredis';
import { createPubSub, createServer } from '../../lib/index.js';
import { redisBroker } from '../../lib/redis/index.js';

const target = JSON.parse(process.argv[2]);
const client = Array.isArray(target) ? new Cluster(target, { lazyConnect: true }) : target;
const pubsub = createPubSub({ broker: redisBroker(client), history: true });
let version = 1;

const server = createServer({
  typeDefs: 'type Query { ok: Boolean } type Subscription { version(of: ID!): Int }',
  resolvers: {
    Subscription: {
      version: {
        subscribe: (_, { of }) => pubsub.live(Array.from({ length: 100 }, (_, n) => `${of}/${n}`)),
        resolve: () => version,
      },
    },
  },
  pubsub,
  limits: { maxSubscriptionBytes: 1024 ** 3 },
  logger: { warn() {}, error() {} },
});
const { url } = await server.listen({ port: 0 });
process.on('message', (next: number) => {
  version = next;
  process.send!('changed');
});
process.on('disconnect', () => process.exit());
process.send!(url.replace('http', 'ws'));
