import type { ExecutionContext } from 'ava';
import { INVALIDATIONS_TOPIC, readInvalidation } from '../../lib/pubsub/invalidation-message.js';
import { until } from '../support/broker.js';
import { postgresTest } from '../support/postgres.js';
import { connect, createRig, useServer } from './rig.js';

const server = useServer();
const test = postgresTest.serial;

/** Runs `setup` in a schema of its own. In it, and in later statements, `molinillo.` means the test's broker. */
async function watching(t: ExecutionContext, setup: string) {
  const rig = await createRig(t, server());
  const { schema, sql } = rig;
  const run = (text: string, client = sql) => client.query(text.replaceAll('molinillo.', `${schema}.`));
  await run(`create schema ${schema}_app; set search_path = ${schema}_app; ${setup}`);
  const node = rig.openNode();
  const listener = await node.listen(INVALIDATIONS_TOPIC);

  /** The keys that a statement invalidates, sorted. */
  async function keysOf(statement: string, client = sql) {
    await node.publish(INVALIDATIONS_TOPIC, 'start');
    await run(statement, client);
    await node.publish(INVALIDATIONS_TOPIC, 'end');
    await until(() => listener.events.includes('end'));
    const events = listener.events.splice(0);
    const messages = events.slice(events.indexOf('start') + 1, -1);
    return [...new Set(messages.flatMap((message) => readInvalidation(message) ?? ['unreadable']))].sort();
  }
  return { ...rig, run, keysOf };
}

const ISSUES = `
  create table boards (id int primary key);
  insert into boards values (7), (8);
  create table issues (id int primary key, board_id int references boards on delete cascade on update cascade, title text);
  select molinillo.watch('issues', 'Issue', 'board_id');`;

test('each kind of write invalidates the keys of the old row and the new, and nothing else', async (t) => {
  const { keysOf } = await watching(t, ISSUES);
  t.deepEqual(await keysOf(`insert into issues values (1, 7, 'secret')`), ['Issue:1', 'Issue:board_id=7']);
  t.deepEqual(await keysOf(`update issues set title = 'other'`), ['Issue:1', 'Issue:board_id=7']);
  t.deepEqual(await keysOf('update issues set id = 2, board_id = null'), [
    'Issue:1',
    'Issue:2',
    'Issue:board_id=7',
    'Issue:board_id=null',
  ]);
  t.deepEqual(
    await keysOf(
      'insert into issues values (2, 8), (3, 7) on conflict (id) do update set board_id = excluded.board_id',
    ),
    ['Issue:2', 'Issue:3', 'Issue:board_id=7', 'Issue:board_id=8', 'Issue:board_id=null'],
  );
  t.deepEqual(await keysOf('update boards set id = 9 where id = 8'), [
    'Issue:2',
    'Issue:board_id=8',
    'Issue:board_id=9',
  ]);
  t.deepEqual(await keysOf('delete from boards where id = 9'), ['Issue:2', 'Issue:board_id=9']);
  t.deepEqual(await keysOf('delete from issues where id = 404'), []);
  t.deepEqual(await keysOf('begin; delete from issues; rollback'), []);
  t.deepEqual(await keysOf('delete from issues'), ['Issue:3', 'Issue:board_id=7']);
  t.deepEqual(await keysOf('truncate boards cascade'), ['Issue']);
});

test('COPY invalidates its rows, and a statement over 1,000 rows the whole type', async (t) => {
  const { schema, keysOf } = await watching(t, ISSUES);
  const admin = await connect(t, server().urlOf({ role: 'admin' }));
  t.deepEqual(await keysOf(`copy ${schema}_app.issues (id) from program 'seq 2'`, admin), [
    'Issue:1',
    'Issue:2',
    'Issue:board_id=null',
  ]);
  t.is((await keysOf('insert into issues select generate_series(3, 1002), 7')).length, 1001);
  t.is((await keysOf(`update issues set title = '' where id > 2`)).length, 1001);
  t.deepEqual(await keysOf(`update issues set title = '' where id > 1`), ['Issue']);
  t.deepEqual(await keysOf('delete from issues'), ['Issue']);
});

test('keys may be composite, text or uuid, and are the same in every session', async (t) => {
  const { keysOf } = await watching(
    t,
    `create table stars (id uuid, name text, keys bool, at timestamptz, extra int, primary key (name, id) include (extra));
    select molinillo.watch('stars', 'Star', 'keys', 'at');
    set timezone = 'Asia/Tokyo'; set datestyle = 'German'`,
  );
  const id = '0b0e8f0c-6c1a-4d55-9f3b-1f2e3d4c5b6a';
  t.deepEqual(await keysOf(`insert into stars values ('${id}', 'é"''', true, '2020-01-02 03:04:05+00')`), [
    'Star:at=2020-01-02 03:04:05+00',
    'Star:keys=true',
    `Star:é"':${id}`,
  ]);
  const [, , long] = await keysOf(`insert into stars values ('${id}', repeat('x', 2000))`);
  t.is(long, 'Star:'.padEnd(513, 'x'));
});

test('names and values stay text', async (t) => {
  const { sql, schema, keysOf } = await watching(t, 'create schema "Other; Schema"');
  const table = `"Other; Schema"."a""b'); --"`;
  const column = `$$ $sql$ %s '\\`;
  await sql.query(`create table ${table} ("I'd" text primary key, "${column}" text)`);
  await sql.query(`select ${schema}.watch($1, $2, $3)`, [table, column, column]);
  t.deepEqual(await keysOf(`insert into ${table} values ('''); select 1/0; --', '%L')`), [
    `${column}:${column}=%L`,
    `${column}:'); select 1/0; --`,
  ]);
});

test('watching again replaces the triggers, a refusal keeps them, and unwatch leaves nothing', async (t) => {
  const { schema, run, keysOf } = await watching(t, `${ISSUES} create table notes (text text)`);
  await t.throwsAsync(run(`select molinillo.watch('notes', 'Note')`), {
    message: /notes: it has no primary key/,
  });
  await t.throwsAsync(run(`select molinillo.watch('issues', 'Issue', 'bord')`), {
    message: /issues: it has no column "bord"/,
  });
  await t.throwsAsync(run(`select molinillo.watch('issues', 'A:B')`), { message: /no colon/ });
  t.deepEqual(await keysOf('insert into issues values (1, 7)'), ['Issue:1', 'Issue:board_id=7']);
  await run(`select molinillo.watch('issues', 'Task')`);
  t.deepEqual(await keysOf('insert into issues values (2, 7)'), ['Task:2']);
  await run(`select molinillo.unwatch('issues'), molinillo.unwatch('notes')`);
  t.deepEqual(await keysOf('truncate issues'), []);
  const functions = await run(
    `select from pg_proc where pronamespace = '${schema}'::regnamespace and proname ~ '^watch_'`,
  );
  t.is(functions.rowCount, 0);
});

test('a write goes through after a watched column is changed or renamed', async (t) => {
  const { run, keysOf } = await watching(t, `${ISSUES} insert into issues values (1, 7)`);
  await run('alter table issues alter id type text');
  t.deepEqual(await keysOf(`insert into issues values ('b', 7)`), ['Issue:b', 'Issue:board_id=7']);
  await run('alter table issues rename board_id to board');
  t.deepEqual(await keysOf(`insert into issues values ('c', 7)`), ['Issue']);
});

test('a partitioned table is watched through its parent and through each partition', async (t) => {
  const { keysOf } = await watching(
    t,
    `create table parts (id int primary key) partition by range (id);
    create table low partition of parts for values from (0) to (10);
    create table high partition of parts for values from (10) to (20);
    select molinillo.watch('parts', 'Part')`,
  );
  t.deepEqual(await keysOf('insert into low values (1)'), ['Part:1']);
  t.deepEqual(await keysOf('update parts set id = 11'), ['Part:1', 'Part:11']);
  t.deepEqual(await keysOf('truncate high'), ['Part']);
});

test("a writer needs no grant, gains no right, and its search_path reaches none of the broker's functions", async (t) => {
  const { schema, run, keysOf, createRole } = await watching(t, ISSUES);
  const { role, url } = await createRole();
  await run(`grant usage, create on schema ${schema}_app to ${role}; grant insert on issues to ${role}`);
  const writer = await connect(t, url);
  await writer.query(`
    set search_path = pg_temp, ${schema}_app, pg_catalog;
    create temporary table pending (topic text, payload bytea);
    create function ${schema}_app.concat(int) returns text language sql as $$ select 'shadowed' $$;
    create function ${schema}_app.json_payload(jsonb) returns bytea language sql as $$ select ''::bytea $$;
    create function ${schema}_app.topic_id(text) returns text language sql as $$ select 'shadowed' $$`);
  t.deepEqual(await keysOf('insert into issues values (1, 7)', writer), ['Issue:1', 'Issue:board_id=7']);

  await run(`grant usage on schema ${schema} to ${role}`);
  for (const call of [`publish('a', '1')`, `invalidate('a')`, 'reset()', 'relay()', `watch('issues', 'A')`]) {
    await t.throwsAsync(run(`select molinillo.${call}`, writer), { code: '42501' });
  }
  await run(`grant execute on all functions in schema ${schema} to ${role}`);
  t.deepEqual(await keysOf(`select molinillo.invalidate('a')`, writer), ['a']);
  await run(`create table own (id int primary key); select molinillo.watch('own', 'Own')`, writer);
  t.deepEqual(await keysOf('insert into own values (1)', writer), ['Own:1']);
});
