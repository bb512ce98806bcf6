import type { ExecutionContext } from 'ava';
import { migrate } from '../../lib/postgres/index.js';
import { range, until } from '../support/broker.js';
import { queryOnce } from '../support/postgres-server.js';
import { postgresTest } from '../support/postgres.js';
import { startProxy } from '../support/tcp-proxy.js';
import { createRig, useServer } from './rig.js';

const server = useServer();
const test = postgresTest.serial;

async function openProxy(t: ExecutionContext) {
  const proxy = await startProxy(server().port);
  t.teardown(() => proxy.close());
  return { proxy, url: server().urlOf({ port: proxy.port }) };
}

test('after a cut link a node gets what it missed, disconnects first, even with history off', async (t) => {
  const { openNode } = await createRig(t, server());
  const { proxy, url } = await openProxy(t);
  const [node, other] = [openNode(undefined, url), openNode()];
  const listener = await node.listen('a');
  proxy.refuse();
  proxy.cut();
  await until(() => !node.broker.healthy);
  await t.throwsAsync(node.publish('a', 0), { message: /Postgres is unavailable/ });
  await other.broker.disconnectUser('ana');
  await other.publish('a', ...range(1, 2500));
  proxy.release();
  t.deepEqual(await listener.heard(2500), range(1, 2500));
  t.deepEqual(node.disconnected, ['ana']);
});

test('a silent link is given up, and a publish that was held up on it overtakes nothing', async (t) => {
  const { schema, sql, openNode } = await createRig(t, server());
  const { proxy, url } = await openProxy(t);
  const node = openNode({}, url);
  const listener = await node.listen('a');
  proxy.connections[0].hold();
  await t.throwsAsync(node.publish('a', 1), { message: /did not answer within 5000 ms/ });
  await until(() => node.broker.healthy);
  await t.throwsAsync(sql.query(`select ${schema}.append(node, 1, '[["a", "AQE="]]') from ${schema}.nodes`), {
    message: /replaced this connection/,
  });
  await node.publish('a', 2);
  t.deepEqual(await listener.heard(1), [2]);
});

test('a crash and restart leaves no gap, and cursors stay good', async (t) => {
  const { schema, sql, openNode } = await createRig(t, server());
  const node = openNode({});
  const listener = await node.listen('a');
  await node.publish('a', 1);
  await sql.query(`select ${schema}.publish('a', '2')`);
  await server().crash();
  await server().start();
  await queryOnce(server().url, `select ${schema}.publish('a', '3')`);
  t.deepEqual(await listener.heard(3), [1, 2, 3]);
  await until(() => node.broker.healthy);
  t.deepEqual(await node.broker.read('a', listener.head.epoch, 0, 3), [1, 2, 3]);
});

test('after a return to a snapshot, subscribers are told even if new events have taken the lost offsets', async (t) => {
  const { openNode } = await createRig(t, server());
  const { proxy, url } = await openProxy(t);
  const node = openNode({}, url);
  const listener = await node.listen('a');
  await server().stop();
  await server().takeSnapshot();
  await server().start();
  await until(() =>
    node.publish('a', 'lost').then(
      () => true,
      () => false,
    ),
  );
  await listener.heard(1);

  proxy.refuse();
  await server().stop();
  await server().restoreSnapshot();
  await server().start();
  await openNode({}).publish('a', 'new 1', 'new 2');
  proxy.release();
  await until(() => listener.isLost);
  t.deepEqual(listener.events, ['lost']);
  t.not((await node.listen('a')).head.epoch, listener.head.epoch);
});

test('after a failover, or a restored dump, no cursor is good, though no node saw it happen', async (t) => {
  const { schema, openNode } = await createRig(t, server());
  async function epochAtStart() {
    const node = openNode({});
    const { head } = await node.listen('a');
    await node.broker.close();
    return head.epoch;
  }
  const first = await epochAtStart();
  t.is(await epochAtStart(), first);

  await server().stop();
  await server().startPromoted();
  const second = await epochAtStart();
  t.not(second, first);

  await server().run('pg_dump', '--format=custom', '--file=dump', `--schema=${schema}`, server().url);
  await server().run('pg_restore', '--clean', `--dbname=${server().url}`, 'dump');
  t.not(await epochAtStart(), second);
});

test('reset(), or a schema that is installed anew, tells subscribers', async (t) => {
  const { schema, sql, openNode } = await createRig(t, server());
  const node = openNode({});
  const first = await node.listen('a');
  await sql.query(`select ${schema}.reset()`);
  await until(() => first.isLost);
  const second = await node.listen('a');
  // The drop can deadlock with a poll, and either may be the one that fails.
  await until(() => sql.query(`drop schema ${schema} cascade`).catch(() => false));
  await migrate(server().url, { schema });
  await until(() => second.isLost);
  t.not(first.head.epoch, second.head.epoch);
});

test('a dead node and what it held are forgotten, and a node that missed trimmed events is told', async (t) => {
  const { schema, sql, openNode } = await createRig(t, server());
  const { proxy, url } = await openProxy(t);
  const [node, other] = [openNode(undefined, url), openNode()];
  const listener = await node.listen('a');
  proxy.refuse();
  proxy.cut();
  await until(() => !node.broker.healthy);
  await other.publish('a', 1);
  await other.broker.disconnectUser('ana');
  await sql.query(`
    set search_path = ${schema};
    select take_lock();
    update nodes set expires_at = now() where node in (select node from leases);
    update log set relayed_at = relayed_at - interval '2 minutes';
    update control set sent_at = sent_at - interval '2 hours'`);
  const rows =
    'select from log union all select from leases union all select from topics union all select from control';
  await until(async () => (await sql.query(rows)).rowCount === 0);
  t.is((await sql.query('select from nodes')).rowCount, 1);
  proxy.release();
  await until(() => listener.isLost);
  t.deepEqual(listener.events, []);
});
