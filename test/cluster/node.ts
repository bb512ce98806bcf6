// One node of a cluster, as a process of its own. It prints its URL, and drains on SIGTERM.
import { createPubSub, createServer, jwt } from '../../lib/index.js';
import { redisBroker } from '../../lib/redis/index.js';
import { serveUntilTestEnds } from '../support/node-process.js';
import { secret } from '../support/tokens.js';

const pubsub = createPubSub({ broker: redisBroker(process.argv[2]), history: { size: 100_000 } });
const server = createServer({
  typeDefs: `
    type Query { ok: Boolean }
    type Subscription { count(step: Int!): Int! @shared @authorize }`,
  resolvers: {
    Subscription: {
      count: {
        subscribe: (_, { step }) => pubsub.subscribe('count', { filter: (n) => n % step === 0 }),
        resolve: (n) => n,
      },
    },
  },
  authenticate: jwt({ secret }),
  logger: { warn() {}, error: console.error },
  pubsub,
});

await serveUntilTestEnds(server);
