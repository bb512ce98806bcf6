import DataLoader from 'dataloader';
import pg from 'pg';
import { createPubSub } from '../../lib/index.js';
import { migrate, postgresBroker } from '../../lib/postgres/index.js';
import { startPostgres } from '../support/postgres-server.js';
import { postgresTest } from '../support/postgres.js';
import { readPage } from './pages.js';
import { codeOf, makeServer, members, nextData, run, snippet } from './snippets.js';

async function startPool(t) {
  const postgres = await startPostgres();
  t.teardown(() => postgres.stop());
  const pool = new pg.Pool({ connectionString: postgres.url });
  // The server may stop before an ended pool's last connection has closed.
  pool.on('error', () => {});
  t.teardown(() => pool.end());
  return pool;
}

/** A live server on a table of issues that nothing watches yet. */
async function startBoard(t) {
  const pool = await startPool(t);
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

postgresTest.serial('an event is published in a transaction', async (t) => {
  const { pool, pubsub } = await startBoard(t);
  const renamed = pubsub.subscribe('renamed');
  await renamed.ready;
  await run(snippet('postgres', "query('begin')"), { pool, pubsub, id: 42, title: 'Mended' });
  t.deepEqual((await renamed.next()).value, { id: 42, title: 'Mended' });
  t.deepEqual((await pool.query('select title from issues')).rows, [{ title: 'Mended' }]);
});

/** An app of projects, made live by the manual's steps. `options` replace those of the steps. */
async function startProjects(t, { taskKey = 'id', ...options } = {}) {
  const pool = await startPool(t);
  await pool.query(`
    create table projects (id int primary key);
    create table tasks (${taskKey} bigint primary key, project_id int, title text);
    create table project_members (project_id int, user_id text, primary key (project_id, user_id));
    create table stars (user_id text, task_id bigint, primary key (user_id, task_id))`);
  const rows = async (text, ...values) => (await pool.query(text, values)).rows;
  const db = {
    projects: () => rows('select * from projects'),
    project: async (id) => (await rows('select * from projects where id = $1', id))[0],
    tasksOf: (ids) => Promise.all(ids.map((id) => rows('select * from tasks where project_id = $1', id))),
    async isMember(user, project) {
      const members = await rows('select user_id from project_members where project_id = $1', project);
      return members.some(({ user_id }) => user_id === user);
    },
    async starred(user, ids) {
      const stars = await rows('select task_id from stars where user_id = $1', user);
      return ids.map((id) => stars.some(({ task_id }) => task_id === id));
    },
  };

  await run(snippet('postgres', 'await migrate(pool)'), { migrate, pool });
  const sharing = snippet('postgres', 'db.isMember');
  const task = async () => (await rows('select * from tasks'))[0];
  const server = makeServer(t, {
    typeDefs: `${sharing.match(/type .*/g).join(' ')}
      extend type Task { title: String }
      type Project { tasks: [Task!]! }
      extend type Query { projects: [Project!]!, task: Task }`,
    resolvers: [await members(snippet('postgres', 'db.projects()'), { db }), { Query: { task } }],
    ...(await members(snippet('postgres', 'postgresBroker(pool)'), { createPubSub, postgresBroker, pool })),
    ...(await members(sharing, { db, DataLoader })),
    ...options,
  });
  return { pool, server };
}

postgresTest.serial('an existing app becomes live in the steps shown', async (t) => {
  const { pool, server } = await startProjects(t);
  const projects = await server.subscribe({ query: 'query @live { projects { tasks { title } } }' });
  t.deepEqual(await nextData(projects), { projects: [] });
  await pool.query('insert into projects values (1)');
  t.deepEqual(await nextData(projects), { projects: [{ tasks: [] }] });
  await pool.query(`insert into tasks values (5, 1, 'New')`);
  t.deepEqual(await nextData(projects), { projects: [{ tasks: [{ title: 'New' }] }] });
});

postgresTest.serial('its members share a query, have their own stars, and can be removed', async (t) => {
  const { pool, server } = await startProjects(t);
  await pool.query(`
    insert into projects values (1);
    insert into tasks values (5, 1, 'New');
    insert into project_members values (1, 'ann'), (1, 'bob')`);
  const query = 'query Tasks @live { project(id: 1) { tasks { title starred } } }';
  const [ann, bob] = await Promise.all(
    ['ann', 'bob'].map((id) => server.subscribe({ query, user: { id, roles: [] } })),
  );
  const project = (title, starred) => ({ project: { tasks: [{ title, starred }] } });
  t.deepEqual([await nextData(ann), await nextData(bob)], [project('New', false), project('New', false)]);
  await pool.query(`insert into stars values ('ann', 5)`);
  t.deepEqual(await nextData(ann), project('New', true));
  t.is(server.stats().live.Tasks.notSharedBecause, undefined);

  await pool.query(`delete from project_members where user_id = 'bob'; update tasks set title = 'Secret'`);
  t.deepEqual(await nextData(ann), project('Secret', true));
  t.is(codeOf((await bob.next()).value), 'AUTH_NOT_AUTHORIZED');
});

postgresTest.serial('`keyOf` ties a query to a row whose key is not called id', async (t) => {
  const options = await members(snippet('live-queries', 'row.task_id'));
  const { pool, server } = await startProjects(t, { taskKey: 'task_id', ...options });
  await pool.query(`insert into tasks values (5, 1, 'New')`);
  const task = await server.subscribe({ query: 'query @live { task { title } }' });
  t.deepEqual(await nextData(task), { task: { title: 'New' } });
  await pool.query(`update tasks set title = 'Done'`);
  t.deepEqual(await nextData(task), { task: { title: 'Done' } });
});
