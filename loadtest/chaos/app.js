// The program of every node. A token is `<user>.<rights>.<expiry>`, and the database is a file for each topic.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Cluster, Redis } from 'ioredis';
import { createPubSub, createServer } from '../../dist/lib/index.js';
import { redisBroker } from '../../dist/lib/redis/index.js';

const typeDefs = `
  type Event { topic: String!, n: Int!, viewer: ID!, padding: String! }
  type Query { ok: Boolean }
  type Subscription {
    log(topics: [String!]!): Event! @shared
    inbox(topics: [String!]!): Event! @shared
    latest(topics: [String!]!): Event! @shared
    snapshot(topics: [String!]!): Event! @shared
    live(topics: [String!]!): Event! @shared
    own: Event!
  }`;

function authenticate(token) {
  const [id, rights, expiresAt] = token.split('.');
  return { id, roles: [`level-${rights}`], claims: {}, expiresAt: Number(expiresAt) };
}

export async function start({ name, redis: { seeds, ...options }, database, verbose }) {
  const client = seeds
    ? new Cluster(seeds, { ...options, lazyConnect: true })
    : new Redis({ ...options, lazyConnect: true });
  const pubsub = createPubSub({ broker: redisBroker(client), history: { size: 20_000, ttl: 300_000 } });
  const read = (topic) => ({ topic, n: Number(readFileSync(join(database, topic), 'utf8')) });
  const field = (subscribe) => ({ subscribe, resolve: (event) => event });
  const log = (details, message) =>
    verbose && console.log(`    ${name}: ${message}`, JSON.stringify(details));

  const server = createServer({
    typeDefs,
    resolvers: {
      Event: { viewer: (_, __, { user }) => user.id, padding: ({ bytes = 0 }) => 'x'.repeat(bytes) },
      Subscription: {
        log: field((_, { topics }) => pubsub.subscribe(topics)),
        inbox: field((_, { topics }) =>
          pubsub.subscribe(topics, { filter: ({ to }, { user }) => to === user.id }),
        ),
        latest: field((_, { topics }) => pubsub.subscribe(topics, { latest: true })),
        snapshot: field((_, { topics }) => pubsub.subscribe(topics, { snapshot: () => read(topics[0]) })),
        live: {
          subscribe: (_, { topics }) => pubsub.live(topics),
          resolve: (_, { topics }) => read(topics[0]),
        },
        own: field((_, __, { user }) => pubsub.subscribe(`own-${user.id}`)),
      },
    },
    authenticate,
    limits: { maxBufferedBytes: 256 * 1024, stallTimeout: 1000 },
    logger: { warn: log, error: log },
    pubsub,
  });
  const { port } = await server.listen({ port: 0 });

  return {
    port,
    /** Publishes in one tick, and says of each event whether it was accepted. */
    publish: (events) =>
      Promise.all(
        events.map((event) =>
          pubsub.publish(event.topic, event).then(
            () => true,
            () => false,
          ),
        ),
      ),
    disconnectUser: (id) => server.disconnectUser(id),
    drain: () => server.close({ timeout: 1000 }),
  };
}
