import test from 'ava';
import { createPubSub } from '../../lib/index.js';
import { redisBroker } from '../../lib/redis/index.js';
import { codeOf } from '../realtime/fixture.js';
import { range } from '../support/broker.js';
import { redisTest, startRedis } from '../support/redis.js';
import { gate, post, until } from '../support/server.js';
import { INVALIDATIONS, makeDb, start } from './fixture.js';

const LIVE = 'query @live { issues { title } }';

/** The keys whose invalidation executes the socket's query again. */
async function hits(rig, socket, keys) {
  const found = [];
  const executions = () => rig.server.stats().live['(anonymous)'].executions;
  for (const key of keys) {
    const before = executions();
    await rig.pubsub.invalidate(key);
    await socket.drain().then(socket.drain);
    if (executions() > before) found.push(key);
  }
  return found;
}

test('a result depends on its root fields, its objects and what it names, cold and compiled', async (t) => {
  const rig = await start(t);
  const socket = await rig.watch(LIVE);
  const expected = ['Query.issues', 'Issue:2', 'Issue:board=1', 'Issue'];
  const others = ['Query.own', 'Query', 'Issue:4', 'Issue:board=2', 'Issue:', 'Issu', 'Board', 'Issue:2:'];
  for (let round = 0; round < 4; round++)
    t.deepEqual(await hits(rig, socket, [...expected, ...others]), expected);
});

test('a query that depends on a family is executed for each of its keys', async (t) => {
  const rig = await start(t, { probe: ({ dependsOn }) => dependsOn('Label') });
  const socket = await rig.watch('query @live { probe }');
  t.deepEqual(await hits(rig, socket, ['Label', 'Label:7', 'Label:a:b', 'Labels']), [
    'Label',
    'Label:7',
    'Label:a:b',
  ]);
});

test('a key that a result no longer has executes nothing', async (t) => {
  const rig = await start(t);
  const socket = await rig.watch(LIVE);
  rig.db.issues[0].board = 2;
  await rig.pubsub.invalidate('Issue:1');
  await socket.next();
  t.deepEqual(await hits(rig, socket, ['Issue:1', 'Issue:2']), ['Issue:2']);
});

test('keyOf names the id, and an id too long for a key stands for its family', async (t) => {
  const keyOf = (type, { title }) => ({ 'Issue 1': `${type} one`, 'Issue 3': 3n })[title];
  const rig = await start(t, { live: { throttle: 0, keyOf } });
  const keys = ['Issue:1', 'Issue:Issue one', 'Issue:2', 'Issue:undefined', 'Issue:3'];
  t.deepEqual(await hits(rig, await rig.watch(LIVE), keys), ['Issue:Issue one', 'Issue:3']);

  const long = await start(t, { live: { throttle: 0, keyOf: () => 'x'.repeat(600) } });
  t.deepEqual(await hits(long, await long.watch(LIVE), ['Issue:any', 'Board:any']), ['Issue:any']);
});

test('an invalidation during an execution counts for the keys that it turns out to have, and for no others', async (t) => {
  for (const [key, reads] of [
    ['Issue:2', 2],
    ['Issue:9', 1],
  ]) {
    const held = gate();
    const rig = await start(t, { afterRead: held.wait });
    const socket = await rig.open(LIVE);
    await held.reached;
    await rig.pubsub.invalidate(key);
    held.release();
    await socket.next();
    await socket.quiet();
    t.is(rig.db.reads, reads);
  }
});

test('so does one that more invalidations have since pushed out of memory', async (t) => {
  const held = gate();
  const rig = await start(t, { afterRead: held.wait });
  const socket = await rig.open(LIVE);
  await held.reached;
  await rig.rename(1, 'Mended');
  for (const batch of 'ab') await rig.pubsub.invalidate(range(1, 10_000).map((n) => `Other:${batch}${n}`));
  held.release();
  await socket.next();
  t.is(await socket.titles(), 'Mended,Issue 2,Issue 3');
});

test('a live field with topics follows its keys too', async (t) => {
  const rig = await start(t, {
    typeDefs: 'type Query { a: Int } type Issue { title: String } type Subscription { first: [Issue] }',
    resolvers: {
      Subscription: {
        first: { subscribe: () => rig.pubsub.live('t'), resolve: () => rig.db.issues.slice(0, 1) },
      },
    },
    policies: {},
  });
  const socket = await rig.watch('subscription { first { title } }');
  await rig.rename(1, 'By key');
  t.is(await socket.titles(), 'By key');
  await rig.rename(1, 'By topic', true).then(() => rig.pubsub.publish('t', null));
  t.is(await socket.titles(), 'By topic');
});

test('a wrong key is refused, and the error does not hold it', async (t) => {
  let keys;
  const rig = await start(t, { probe: ({ dependsOn }) => keys.forEach((key) => dependsOn(key)) });
  const secret = 'Secret:'.padEnd(513, 'x');
  const refusals = [
    [[7], 'INTERNAL_SERVER_ERROR', /Unexpected/],
    [[secret], 'LIMIT_EXCEEDED', /^A key may have at most 512 characters, not 513\.$/],
    [
      range(0, 100_000).map((n) => `Secret:${n}`),
      'LIMIT_EXCEEDED',
      /^An execution may depend on at most 100000 keys\.$/,
    ],
  ];
  for (const [given, code, message] of refusals) {
    keys = given;
    const { first, ws } = await rig.watch('query @live { probe }');
    t.is(codeOf({ payload: first }), code);
    t.regex(first.errors[0].message, message);
    t.deepEqual((await post(rig.url, '{ probe }')).body, { data: { probe: null } });
    ws.terminate();
    await until(() => rig.server.stats().subscriptions === 0);
  }
  t.regex(rig.logs[0].err.message, /must be a string, not number/);

  for (const [given, message] of [
    [7, /must be a string/],
    [['a', undefined], /must be a string/],
    ['', /empty/],
    [secret, /512/],
    [range(0, 10_000).map(String), /at most 10000 keys/],
  ])
    await t.throwsAsync(rig.pubsub.invalidate(given), { instanceOf: TypeError, message });
});

test('no topic that a client can name reaches the invalidations', async (t) => {
  const rig = await start(t, { custom: (pubsub) => pubsub.subscribe(INVALIDATIONS) });
  t.is((await (await rig.open('subscription { custom }')).next()).type, 'error');
  await t.throwsAsync(rig.pubsub.publish(INVALIDATIONS, { version: 1, keys: ['Issue'] }));
});

test('a message of a later release counts for all keys, and one of this release is read as it is', async (t) => {
  const rig = await start(t);
  const socket = await rig.watch(LIVE);
  for (const [title, message] of [
    ['One', { version: 1, keys: ['Issue:1'] }],
    ['Two', { version: 2, rows: [] }],
  ]) {
    await rig.rename(1, title, true);
    await rig.broker.publish(INVALIDATIONS, message);
    t.is(await socket.titles(), `${title},Issue 2,Issue 3`);
  }
});

test('kept keys are charged to maxSubscriptionBytes, until their query ends', async (t) => {
  const rig = await start(t, { db: makeDb(2000), limits: { maxSubscriptionBytes: 350_000 } });
  const query = 'query @live { own { __typename } }';
  const first = await rig.watch(query);
  const refusal = await (await rig.open(query)).next();
  t.like(refusal, { type: 'error', payload: [{ extensions: { code: 'LIMIT_EXCEEDED' } }] });
  t.regex(refusal.payload[0].message, /keys.*limits\.maxSubscriptionBytes/);
  first.ws.terminate();
  await until(() => rig.server.stats().subscriptions === 0);
  t.is((await (await rig.open(query)).next()).type, 'next');
});

redisTest('an invalidation reaches every node, also from a process with no server', async (t) => {
  const redis = await startRedis();
  const db = makeDb();
  const nodes = [
    await start(t, { db, broker: redisBroker(redis.url) }),
    await start(t, { db, broker: redisBroker(redis.url) }),
  ];
  const job = createPubSub({ broker: redisBroker(redis.url) });
  t.teardown(() => job.close().then(redis.stop));
  const sockets = await Promise.all(nodes.map((node) => node.watch(LIVE)));
  db.issues[0].title = 'From a job';
  await job.invalidate(['Other:1', 'Issue:1']);
  for (const socket of sockets) t.is(await socket.titles(), 'From a job,Issue 2,Issue 3');
});
