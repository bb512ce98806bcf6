import pg from 'pg';
import { createPubSub } from '../../lib/index.js';
import { migrate, postgresBroker } from '../../lib/postgres/index.js';
import { startPostgres } from '../support/postgres-server.js';
import { postgresTest } from '../support/postgres.js';
import { readPage } from './pages.js';
import { makeServer, nextData, snippet } from './snippets.js';

/** A live server on a table of issues that nothing watches yet. */
async function startBoard(t) {
  const postgres = await startPostgres();
  t.teardown(() => postgres.stop());
  const pool = new pg.Pool({ connectionString: postgres.url });
  // The server may stop before an ended pool's last connection has closed.
  pool.on('error', () => {});
  t.teardown(() => pool.end());
  await migrate(pool);
  await pool.query(`
    create table issues (id int primary key, board_id int, author_id int, title text);
    insert into issues values (42, 7, 1, 'Broken')`);

  const select = (column) => async (id, dependsOn) => {
    dependsOn(`Issue:${column}=${id}`);
    return (await pool.query(`select * from issues where ${column} = $1 order by id`, [id])).rows;
  };
  const pubsub = createPubSub({ broker: postgresBroker(pool), history: true });
  const server = makeServer(t, {
    typeDefs: `
      type Issue { id: ID!, title: String, starred: Boolean @perViewer }
      type Board { issues: [Issue!]! }
      type Query { board(id: Int!): Board @shared, by(author: Int!): [Issue!]! }`,
    resolvers: {
      Query: {
        board: (_, { id }) => ({ id }),
        by: (_, { author }, { dependsOn }) => select('author_id')(author, dependsOn),
      },
      Board: { issues: ({ id }, _, { dependsOn }) => select('board_id')(id, dependsOn) },
      Issue: { starred: (_, __, { user }) => user.id === 'ann' },
    },
    pubsub,
    live: true,
  });
  return { pool, pubsub, server };
}

postgresTest.serial("the README's SQL changes its live query for each viewer", async (t) => {
  const { pool, server } = await startBoard(t);
  const { blocks } = readPage('README.md');
  const [query, sql] = ['graphql', 'sql'].map(
    (name) => blocks.find(({ language }) => language === name).code,
  );
  const [ann, bob] = await Promise.all(
    ['ann', 'bob'].map((id) => server.subscribe({ query, user: { id, roles: [] } })),
  );
  const board = (title, starred) => ({ board: { issues: [{ id: '42', title, starred }] } });
  t.deepEqual([await nextData(ann), await nextData(bob)], [board('Broken', true), board('Broken', false)]);
  await pool.query(sql);
  t.deepEqual([await nextData(ann), await nextData(bob)], [board('Mended', true), board('Mended', false)]);
});

postgresTest.serial('SQL publishes an event and invalidates a key', async (t) => {
  const { pool, pubsub, server } = await startBoard(t);
  const issues = await server.subscribe({ query: 'query @live { by(author: 1) { title } }' });
  await issues.next();
  const room = pubsub.subscribe('room:1');
  await room.ready;
  await pool.query(`update issues set title = 'Mended'`);
  await pool.query(snippet('postgres', 'molinillo.publish('));
  t.deepEqual((await room.next()).value, { text: 'Hola' });
  t.deepEqual(await nextData(issues), { by: [{ title: 'Mended' }] });
});

postgresTest.serial('a table is watched by two columns, and then no longer', async (t) => {
  const { pool, server } = await startBoard(t);
  const [watch, unwatch] = snippet('postgres', 'molinillo.unwatch(').trim().split('\n');
  await pool.query(watch);
  const issues = await server.subscribe({ query: 'query @live { by(author: 2) { title } }' });
  t.deepEqual(await nextData(issues), { by: [] });
  await pool.query(`insert into issues values (43, 8, 2, 'New')`);
  t.deepEqual(await nextData(issues), { by: [{ title: 'New' }] });
  await pool.query(unwatch);
  t.is((await pool.query(`select from pg_trigger where tgrelid = 'issues'::regclass`)).rowCount, 0);
});
