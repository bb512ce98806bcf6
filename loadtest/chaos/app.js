// The program of every node. A token is `<user>.<rights>.<expiry>`, and the database is a file for each topic.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Cluster, Redis } from 'ioredis';
import { createPubSub, createServer } from '../../dist/lib/index.js';
import { postgresBroker } from '../../dist/lib/postgres/index.js';
import { redisBroker } from '../../dist/lib/redis/index.js';
import { createPool, inTransaction } from './counters.js';

const typeDefs = `
  type Event { topic: String!, n: Int!, viewer: ID!, padding: String! }
  type Counter { id: Int!, shelf: Int!, n: Int! }
  type Query { counters(shelf: Int!): [Counter!]! @shared }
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

function brokerOnRedis({ seeds, ...options }) {
  const client = seeds
    ? new Cluster(seeds, { ...options, lazyConnect: true })
    : new Redis({ ...options, lazyConnect: true });
  return redisBroker(client);
}

export async function start({ name, redis, postgres, database, verbose }) {
  const pool = postgres && createPool(postgres, 10);
  const broker = pool ? postgresBroker(pool) : brokerOnRedis(redis);
  const pubsub = createPubSub({ broker, history: { size: 20_000, ttl: 300_000 } });
  const read = (topic) => ({ topic, n: Number(readFileSync(join(database, topic), 'utf8')) });
  const field = (subscribe) => ({ subscribe, resolve: (event) => event });
  const log = (details, message) =>
    verbose && console.log(`    ${name}: ${message}`, JSON.stringify(details));

  const server = createServer({
    typeDefs,
    resolvers: {
      Query: {
        async counters(_, { shelf }, { dependsOn }) {
          dependsOn(`Counter:shelf=${shelf}`);
          return (await pool.query('select * from counters where shelf = $1 order by id', [shelf])).rows;
        },
      },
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
    live: pool !== undefined,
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
    /** Says of each event whether its transaction is known to have committed. */
    async publishInTransaction(events, ending) {
      await inTransaction(pool, ending, async (transaction) => {
        for (const event of events) await pubsub.publish(event.topic, event, { transaction });
      });
      return events.map(() => !ending.rollsBack);
    },
    disconnectUser: (id) => server.disconnectUser(id),
    drain: () => server.close({ timeout: 1000 }),
  };
}
