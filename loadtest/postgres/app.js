// The program of the node that the workloads measure.
import pg from 'pg';
import { createPubSub, createServer } from '../../dist/lib/index.js';
import { postgresBroker } from '../../dist/lib/postgres/index.js';

export async function start({ url, history }) {
  const pool = new pg.Pool({ connectionString: url });
  const pubsub = createPubSub({ broker: postgresBroker(pool), history });
  const server = createServer({
    typeDefs: 'type Issue { id: ID!, version: Int! } type Query { issue(id: Int!): Issue @shared }',
    resolvers: {
      Query: {
        issue: async (_, { id }) => (await pool.query('select * from issues where id = $1', [id])).rows[0],
      },
    },
    pubsub,
    live: true,
    logger: { warn() {}, error: console.error },
  });
  const { port } = await server.listen({ port: 0 });
  const heard = new Map();

  return {
    port,
    /** Resolves once the node listens. `heard` then resolves when `count` events have come, and rejects at a gap. */
    async expect(topic, count) {
      const source = pubsub.subscribe(topic);
      await source.ready;
      const finished = (async () => {
        let expected = 0;
        for await (const { n } of source) {
          if (n !== expected) throw new Error(`Event ${n} came in place of ${expected}`);
          expected++;
          if (expected === count) return;
        }
      })();
      // The call of `heard` reports the failure.
      finished.catch(() => {});
      heard.set(topic, finished);
    },
    heard: (topic) => heard.get(topic),
    async publishInTransactions(topic, count, perTransaction) {
      const transaction = await pool.connect();
      for (let n = 0; n < count;) {
        await transaction.query('begin');
        for (const end = n + perTransaction; n < end; n++) {
          await pubsub.publish(topic, { n, text: 'x'.repeat(180) }, { transaction });
        }
        await transaction.query('commit');
      }
      transaction.release();
    },
  };
}
