import DataLoader from 'dataloader';
import pg from 'pg';
import { createPubSub } from '../../lib/index.js';
import { migrate, postgresBroker } from '../../lib/postgres/index.js';
import { redisBroker } from '../../lib/redis/index.js';
import { startPostgres } from '../support/postgres-server.js';
import { postgresTest } from '../support/postgres.js';
import { startCluster } from '../support/redis-cluster.js';
import { startSentinels } from '../support/redis-sentinel.js';
import { redisTest, startRedis } from '../support/redis.js';
import { until } from '../support/server.js';
import { makeServer, members, nextData, run, snippet } from './snippets.js';

postgresTest.serial(
  'an existing app becomes live in the steps shown, and publishes in a transaction',
  async (t) => {
    const postgres = await startPostgres();
    t.teardown(() => postgres.stop());
    const pool = new pg.Pool({ connectionString: postgres.url });
    // The server may stop before an ended pool's last connection has closed.
    pool.on('error', () => {});
    t.teardown(() => pool.end());
    const rows = async (text, values = []) => (await pool.query(text, values)).rows;
    await pool.query(`
    create table "Project" (id int primary key);
    create table tasks (task_id bigint primary key, "projectId" int, title text);
    create table issues (id int primary key, title text);
    insert into issues values (1, 'Broken')`);
    async function tasksOf(ids) {
      const tasks = await rows('select * from tasks where "projectId" = any($1)', [ids]);
      return ids.map((id) => tasks.filter(({ projectId }) => projectId === id));
    }

    await run(snippet('postgres', 'await migrate(pool)'), { migrate, pool });
    const options = await members(snippet('postgres', 'keyOf'), { createPubSub, postgresBroker, pool });
    const db = { projects: () => rows('select * from "Project"') };
    const { Query, Project } = await members(snippet('postgres', 'db.projects()'), { db });
    const server = makeServer(t, {
      typeDefs: `
      type Task { title: String }
      type Project { tasks: [Task!]! }
      type Query { projects: [Project!]!, task: Task }`,
      context: () => ({ loaders: { tasks: new DataLoader(tasksOf) } }),
      resolvers: { Project, Query: { ...Query, task: async () => (await rows('select * from tasks'))[0] } },
      ...options,
    });

    const projects = await server.subscribe({ query: 'query @live { projects { tasks { title } } }' });
    t.deepEqual(await nextData(projects), { projects: [] });
    await pool.query('insert into "Project" values (1)');
    t.deepEqual(await nextData(projects), { projects: [{ tasks: [] }] });
    await pool.query(`insert into tasks values (5, 1, 'New')`);
    t.deepEqual(await nextData(projects), { projects: [{ tasks: [{ title: 'New' }] }] });

    // This query has no `dependsOn`, so only `keyOf` ties it to its row.
    const task = await server.subscribe({ query: 'query @live { task { title } }' });
    await task.next();
    await pool.query(`update tasks set title = 'Done'`);
    t.deepEqual(await nextData(task), { task: { title: 'Done' } });

    const renamed = options.pubsub.subscribe('renamed');
    await renamed.ready;
    await run(snippet('postgres', "query('begin')"), {
      pool,
      pubsub: options.pubsub,
      id: 1,
      title: 'Mended',
    });
    t.deepEqual((await renamed.next()).value, { id: 1, title: 'Mended' });
    t.deepEqual(await rows('select title from issues'), [{ title: 'Mended' }]);
  },
);

/** Puts the test's own servers in place of the addresses that the manual shows. None of those may be left. */
function withAddresses(code, shown, own) {
  if (!shown.test(code)) throw new Error(`The manual's block no longer has ${shown}.`);
  return code.replace(shown, own);
}

async function carriesAnEvent(t, pubsub) {
  t.teardown(() => pubsub.close());
  await until(() =>
    pubsub.publish('ready', null).then(
      () => true,
      () => false,
    ),
  );
  const messages = pubsub.subscribe('messages');
  await messages.ready;
  const message = { toObject: () => ({ id: '1' }) };
  await run(snippet('redis', 'toObject'), { pubsub, message });
  t.deepEqual((await messages.next()).value, { messageAdded: { id: '1' } });
}

redisTest.serial('the setup for one Redis carries an event', async (t) => {
  const redis = await startRedis();
  t.teardown(() => redis.stop());
  const code = withAddresses(snippet('redis', "prefix: 'chat'"), /'redis:.*?'/, 'url');
  await carriesAnEvent(t, await run(code, { url: redis.url }, 'pubsub'));
});

redisTest.serial('the setup for Sentinels carries an event', async (t) => {
  const { options, stop } = await startSentinels();
  t.teardown(stop);
  const code = withAddresses(snippet('redis', 'const sentinels'), /^const sentinels = .*/m, '');
  await carriesAnEvent(
    t,
    createPubSub({ broker: await run(code, { sentinels: options.sentinels }, 'broker') }),
  );
});

redisTest.serial('the setup for a cluster carries an event', async (t) => {
  const { nodes, stop } = await startCluster();
  t.teardown(stop);
  const code = withAddresses(snippet('redis', 'new Cluster'), /\[\{ host.*\}\]/, 'nodes');
  await carriesAnEvent(
    t,
    createPubSub({ broker: await run(code, { nodes, process: { env: {} } }, 'broker') }),
  );
});

redisTest.serial('the setup for several processes carries an event', async (t) => {
  const redis = await startRedis();
  t.teardown(() => redis.stop());
  const code = withAddresses(
    snippet('deployment', 'reusePort: true'),
    /port: 4000, reusePort: true/,
    'port: 0',
  );
  const scope = {
    typeDefs: 'type Query { hello: String }',
    resolvers: {},
    createPubSub,
    redisBroker,
    createServer: (options) => makeServer(t, options),
    process: { env: { REDIS_URL: redis.url } },
  };
  await carriesAnEvent(t, await run(code, scope, 'pubsub'));
});
