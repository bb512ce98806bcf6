// An ordinary server, but for two things: Redis carries its events, and it shares its port.
import cluster from 'node:cluster';
import { createPubSub, createServer } from 'molinillo';
import { redisBroker } from 'molinillo/redis';

const pubsub = createPubSub({
  broker: redisBroker(process.env.REDIS_URL ?? 'redis://127.0.0.1:6379', { prefix: 'cluster-example' }),
  // The history is in Redis, so a client can resume on another worker than the one it lost.
  history: true,
});

const server = createServer({
  typeDefs: /* GraphQL */ `
    type Announcement {
      text: String!
      "The process id of the worker that published it."
      publisher: Int!
    }
    type Query {
      "The process id of the worker that answers."
      worker: Int!
    }
    type Mutation {
      announce(text: String!): Boolean!
    }
    type Subscription {
      announced: Announcement! @shared
    }
  `,
  resolvers: {
    Query: { worker: () => process.pid },
    Mutation: {
      async announce(_, { text }) {
        await pubsub.publish('announcements', { announced: { text, publisher: process.pid } });
        return true;
      },
    },
    Subscription: { announced: { subscribe: () => pubsub.subscribe('announcements') } },
  },
  pubsub,
});

for (const signal of ['SIGTERM', 'SIGINT']) {
  process.on(signal, async () => {
    await server.close();
    // The channel to the primary is all that still keeps this process alive.
    cluster.worker.disconnect();
  });
}

process.send(await server.listen({ port: Number(process.env.PORT), reusePort: true }));
