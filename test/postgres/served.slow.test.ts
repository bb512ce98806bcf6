import type { ExecutionContext } from 'ava';
import pg from 'pg';
import { createPubSub } from '../../lib/index.js';
import { postgresBroker } from '../../lib/postgres/index.js';
import { until } from '../support/broker.js';
import { startPgBouncer } from '../support/postgres-server.js';
import { pgBouncerTest, postgresTest } from '../support/postgres.js';
import { serve } from '../support/server.js';
import { connect } from '../support/socket.js';
import { createRig, useServer } from './rig.js';

const server = useServer();

const typeDefs = `
  type Issue { id: ID!, title: String! }
  type Query { issues(board: Int!): [Issue!]! @shared }
  type Subscription { said: String }`;

async function startNode(t: ExecutionContext, url: string, schema: string) {
  const pool = new pg.Pool({ connectionString: url });
  // A test may end before the pool does, and a query rejects too.
  pool.on('error', () => {});
  t.teardown(() => pool.end());
  const pubsub = createPubSub({ broker: postgresBroker(pool, { schema }), history: true });
  const resolvers = {
    Query: {
      async issues(_, { board }, { dependsOn }) {
        dependsOn(`Issue:board_id=${board}`);
        return (await pool.query(`select * from ${schema}_issues where board_id = $1 order by id`, [board]))
          .rows;
      },
    },
    Subscription: { said: { subscribe: () => pubsub.subscribe('said'), resolve: (text) => text } },
  };
  return { pool, pubsub, ...(await serve(t, { typeDefs, resolvers, pubsub, live: true })) };
}

async function followsTheTable(t: ExecutionContext, url: string) {
  const { schema, sql } = await createRig(t, server());
  const table = `${schema}_issues`;
  await sql.query(`
    create table ${table} (id int primary key, board_id int, title text);
    insert into ${table} values (42, 7, 'Broken');
    select ${schema}.watch('${table}', 'Issue', 'board_id')`);
  const nodes = [await startNode(t, url, schema), await startNode(t, url, schema)];
  const sockets = await Promise.all(nodes.map((node) => connect(t, node.wsUrl)));
  async function assertShown(...titles: string[]) {
    for (const socket of sockets) {
      t.deepEqual((await socket.next()).payload, { data: { issues: titles.map((title) => ({ title })) } });
    }
  }
  for (const socket of sockets) socket.subscribe('1', 'query @live { issues(board: 7) { title } }');
  await assertShown('Broken');

  await sql.query(`update ${table} set title = 'Mended' where id = 42`);
  await assertShown('Mended');
  await nodes[0].pool.query(`insert into ${table} values (43, 7, 'New')`);
  await assertShown('Mended', 'New');
  await sql.query(`begin; delete from ${table}; rollback; update ${table} set board_id = 8 where id = 42`);
  await assertShown('New');
  await sql.query(`truncate ${table}`);
  await assertShown();
}

postgresTest.serial('a write to a watched table reaches the live queries of every node', (t) =>
  followsTheTable(t, server().url),
);

pgBouncerTest.serial('a write reaches live queries through PgBouncer too', async (t) => {
  const bouncer = await startPgBouncer(server());
  t.teardown(bouncer.stop);
  await followsTheTable(t, bouncer.url);
});

postgresTest.serial('a client resumes on another node with its cursor', async (t) => {
  const { schema, sql } = await createRig(t, server());
  const first = await startNode(t, server().url, schema);
  const before = await connect(t, first.wsUrl);
  const query = 'subscription { said }';
  before.subscribe('1', { query, extensions: { resume: true } });
  await before.next();
  await first.pubsub.publish('said', 'one');
  const { cursor } = (await before.next()).payload.extensions;
  await first.server.close();

  await sql.query(`select ${schema}.publish('said', '"two"')`);
  const second = await startNode(t, server().url, schema);
  await second.pubsub.publish('said', 'three', { transaction: sql });
  const after = await connect(t, second.wsUrl);
  after.subscribe('1', { query, extensions: { resume: cursor } });
  t.deepEqual(
    (await after.take(2)).map(({ payload }) => payload.data.said),
    ['two', 'three'],
  );
});

postgresTest.serial('the log is trimmed to its cap, and vacuumed', async (t) => {
  const { schema, sql, openNode } = await createRig(t, server());
  const node = openNode({ size: 100_000, maxBytes: 16 * 1024 * 1024 });
  const { epoch } = (await node.listen('a')).head;
  node.broker.unsubscribe('a');
  await sql.query(`select ${schema}.publish('a', to_jsonb(repeat('x', 797))) from generate_series(1, 21000)`);
  const valueOf = async (query: string) =>
    Number((await sql.query(`select (${query}) as value`)).rows[0].value);

  // Each event counts as 1,000 bytes.
  await until(async () => (await valueOf(`select min(position) from ${schema}.log`)) === 21_001 - 16_778);
  t.is(await node.broker.read('a', epoch, 0, 1), undefined);
  t.is((await node.broker.read('a', epoch, 20_999, 21_000))?.length, 1);
  await until(() => valueOf(`select pg_stat_get_vacuum_count('${schema}.pending'::regclass)`));
});
