import { readFileSync } from 'node:fs';
import { inspect } from 'node:util';
import test, { type ExecutionContext } from 'ava';
import { migrate, migrationSql, postgresBroker } from '../../lib/postgres/index.js';
import { openBroker, range, until } from '../support/broker.js';
import { PASSWORD } from '../support/postgres-server.js';
import { newSchemaName, postgresTest } from '../support/postgres.js';
import { startProxy } from '../support/tcp-proxy.js';
import { connect, createRig, useServer } from './rig.js';

const server = useServer();
/** What the first release installed. Never change it: every later release must run on it, or upgrade it. */
const FORMAT_1 = readFileSync('test/postgres/format-1.sql', 'utf8');

/** Asserts that a node names the cause in its error and its log, and shows no password. */
async function assertRefused(
  t: ExecutionContext,
  url: string,
  options: Parameters<typeof postgresBroker>[1],
  cause: RegExp,
) {
  const { broker, logs } = openBroker(t, postgresBroker(url, options));
  const error = await t.throwsAsync(broker.publish('a', 1), { message: cause });
  t.false(broker.healthy);
  t.regex(logs.join().replaceAll('\\"', '"'), cause);
  t.false(inspect([error, logs], { depth: null, showHidden: true }).includes(new URL(url).password));
  return broker;
}

test('the SQL is that of stored format 1', (t) => {
  t.is(migrationSql(), FORMAT_1);
});

postgresTest.serial(
  'a node runs on the sample of format 1, and reads its two kinds of payload',
  async (t) => {
    const sql = await connect(t, server().url);
    await sql.query(`begin; set local search_path = public; ${FORMAT_1} ${FORMAT_1}`);
    t.deepEqual((await sql.query('show search_path')).rows, [{ search_path: 'public' }]);
    await sql.query('commit');
    const listener = await openBroker(t, postgresBroker(server().url, { migrate: false })).listen('room:1');
    await sql.query(
      String.raw`insert into molinillo.pending (topic, payload) values ('room:1', '\x01a26869'), ('room:1', '\x025b315d')`,
    );
    t.deepEqual(await listener.heard(2), ['hi', [1]]);
  },
);

postgresTest.serial('many nodes may migrate at once, into a schema of any name', async (t) => {
  const schema = `My "app's" \\ é`;
  await Promise.all(range(1, 6).map(() => migrate(server().url, { schema })));
  const { openNode, sql, createPubSub } = await createRig(t, server(), schema);
  const listener = await openNode().listen('a');
  await createPubSub().publish('a', 1, { transaction: sql });
  t.deepEqual(await listener.heard(1), [1]);
});

postgresTest.serial('a newer format is refused by name, also by a node that is running', async (t) => {
  const { schema, sql, openNode } = await createRig(t, server());
  const running = openNode();
  await running.listen('a');
  await sql.query(`update ${schema}.state set format = 2`);
  const message = new RegExp(`"${schema}" has stored format 2, .* only format 1`);
  await until(() => !running.broker.healthy);
  await t.throwsAsync(running.publish('a', 1), { message });
  await t.throwsAsync(migrate(server().url, { schema }), { message });
  for (const migrate of [true, false]) await assertRefused(t, server().url, { schema, migrate }, message);
});

postgresTest.serial('a node names a database that is down at start-up, and recovers', async (t) => {
  const proxy = await startProxy(server().port);
  const url = server().urlOf({ port: proxy.port });
  proxy.refuse();
  const broker = await assertRefused(t, url, { schema: newSchemaName() }, /terminated|ECONNRESET|EPIPE/);
  proxy.release();
  await until(() => broker.healthy);
  await broker.close();
  await proxy.close();
  await assertRefused(t, url, {}, /ECONNREFUSED 127\.0\.0\.1/);
  await t.throwsAsync(migrate(url), { message: /Postgres is unavailable: .*ECONNREFUSED/ });
});

postgresTest.serial('a wrong password, a missing schema and each missing right are named', async (t) => {
  const wrong = server().urlOf({ password: 'not-the-password' });
  await assertRefused(t, wrong, {}, /password authentication failed for user "app"/);
  await t.throwsAsync(migrate(wrong), { message: /password authentication failed/ });
  await assertRefused(t, server().url, { schema: 'absent', migrate: false }, /"absent" is not installed/);

  const { schema, sql, createRole } = await createRig(t, server());
  const { role, url } = await createRole();
  await assertRefused(t, url, { schema: 'absent' }, /permission denied for database app/);
  await assertRefused(t, url, { schema }, /permission denied for schema/);
  await sql.query(`grant usage on schema ${schema} to ${role}`);
  const broker = await assertRefused(t, url, { schema }, /permission denied for table state/);
  await sql.query(`grant select, insert, update, delete on all tables in schema ${schema} to ${role}`);
  await until(() => broker.healthy);
  await t.notThrowsAsync(broker.publish('a', 1));
});

test('bad arguments throw at once, and show no password', (t) => {
  const url = `postgres://app:${PASSWORD}@127.0.0.1:port/app`;
  for (const db of [undefined, null, {}, `mysql://app:${PASSWORD}@127.0.0.1`, url]) {
    const error = t.throws(() => postgresBroker(db as never), { instanceOf: TypeError, message: /URL/ });
    t.false(inspect(error, { showHidden: true }).includes(PASSWORD));
  }
  for (const schema of ['', 'public', 'pg_temp', '$user', 'a\0', 'x'.repeat(55), 1]) {
    t.throws(() => migrationSql({ schema } as never), { message: /Option "schema" must be/ });
  }
  t.throws(() => postgresBroker(url, { pollInterval: 0 }), { message: /Option "pollInterval" must be/ });
  t.throws(() => postgresBroker(url, { prefix: 'a' } as never), { message: /Option "prefix" is unknown/ });
});
