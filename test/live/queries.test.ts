import { subscribe as listen, unsubscribe } from 'node:diagnostics_channel';
import { setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import { createPubSub, createServer } from '../../lib/index.js';
import { streams } from '../auth/transports.js';
import { codeOf } from '../realtime/fixture.js';
import { range } from '../support/broker.js';
import { gate, post, until } from '../support/server.js';
import { connect } from '../support/socket.js';
import { INVALIDATIONS, start, titlesOf } from './fixture.js';

const LIVE = 'query @live { issues { title } }';
const FIRST = 'Issue 1,Issue 2,Issue 3';

const STREAMS = {
  ...streams,
  async *'server.subscribe'(_, { server }, __, request) {
    yield* await server.subscribe(request);
  },
};

for (const [name, subscribe] of Object.entries(STREAMS)) {
  for (const query of [LIVE, 'query @live { own { title } }', 'subscription { issues { title } }']) {
    test(`${query} sends its result, and again when it differs (${name})`, async (t) => {
      const rig = await start(t);
      const results = subscribe(t, rig, 'ann', { query });
      const next = async () => titlesOf({ payload: (await results.next()).value });
      t.is(await next(), FIRST);
      t.is(rig.server.stats().subscriptions, 1);
      await rig.pubsub.invalidate('Issue:2');
      await until(() => rig.db.reads === 2);
      await rig.rename(2, 'Mended');
      t.is(await next(), 'Issue 1,Mended,Issue 3');
    });
  }
}

test('it runs on the legacy protocol', async (t) => {
  const rig = await start(t, { legacyProtocol: true });
  const socket = await connect(t, rig.wsUrl, {}, { protocols: 'graphql-ws' });
  const nextData = async () => {
    for (;;) {
      const message = await socket.next();
      if (message.type === 'data') return titlesOf(message);
    }
  };
  socket.send({ id: '1', type: 'start', payload: { query: LIVE } });
  t.is(await nextData(), FIRST);
  await rig.rename(1, 'Mended');
  t.is(await nextData(), 'Mended,Issue 2,Issue 3');
});

test('it gives one result where no stream can carry it, and where its `if` is false', async (t) => {
  const rig = await start(t, { batching: true });
  const once = { data: { issues: range(1, 3).map((n) => ({ title: `Issue ${n}` })) } };
  for (const accept of ['application/json', '*/*', 'text/*, application/json', 'text/event-stream;q=0, */*'])
    t.deepEqual((await post(rig.url, LIVE, { accept })).body, once);
  t.deepEqual((await post(rig.url, [{ query: LIVE }], { accept: 'application/json' })).body, [once]);
  t.deepEqual(await rig.server.execute({ query: LIVE }), once);
  for (const request of [
    { query: 'query @live(if: false) { issues { title } }' },
    { query: 'query ($on: Boolean!) @live(if: $on) { issues { title } }', variables: { on: false } },
  ]) {
    const socket = await rig.open(request.query, 'ann', request);
    t.like(await socket.take(2), [{ payload: once }, { type: 'complete' }]);
  }
  t.is(rig.server.stats().subscriptions, 0);
});

test('@defer and @stream are refused beside @live, and @live on a mutation', async (t) => {
  const rig = await start(t, { incremental: true });
  for (const query of [
    'query @live { issues @stream { title } }',
    'query @live { issues { ... @defer { title } } }',
    'mutation @live { rename(id: 1, title: "") { id } }',
  ])
    t.is(codeOf(await (await rig.open(query)).next()), 'GRAPHQL_VALIDATION_FAILED');
});

test('with `live` off, @live is unknown, a context has no dependsOn, and nothing listens', async (t) => {
  const rig = await start(t, { live: false, probe: (context) => 'dependsOn' in context });
  t.regex(
    (await post(rig.url, LIVE)).body.errors[0].message,
    /Unknown directive "@live"\. The server's "live" option is off/,
  );
  t.deepEqual((await post(rig.url, '{ probe }')).body, { data: { probe: false } });
  t.is(codeOf(await (await rig.open('subscription { issues { id } }')).next()), 'INTERNAL_SERVER_ERROR');
  t.regex(rig.logs[0].err.message, /needs the server's option "live"/);
  t.is(rig.broker.topics.size, 0);
  t.false('live' in rig.server.stats());
});

test('wrong options are refused by name', (t) => {
  const typeDefs = 'type Query { a: Int }';
  t.throws(() => createServer({ typeDefs, live: true }), { message: /"live" needs "pubsub"/ });
  for (const live of [{ throttle: -1 }, { maxAge: '1' }, { poll: 0 }, { keyOf: 'id' }, { pol: 1 }]) {
    const message = new RegExp(`"live.${Object.keys(live)}"`);
    t.throws(() => createServer({ typeDefs, pubsub: createPubSub(), live }), { message });
  }
});

test.serial('the throttle parts two executions, and a change after a pause executes at once', async (t) => {
  const times = [];
  const rig = await start(t, {
    live: { throttle: 200 },
    afterRead: () => void times.push(performance.now()),
  });
  const socket = await rig.watch(LIVE);
  for (const n of range(1, 10)) await rig.rename(1, `${n}`);
  t.is(await socket.titles(), '10,Issue 2,Issue 3');
  t.true(times[1] - times[0] >= 200);
  await sleep(220);
  await rig.rename(1, 'At once');
  await new Promise(setImmediate).then(() => new Promise(setImmediate));
  t.is(times.length, 3);
});

test("a joiner gets its group's result only while that is younger than maxAge", async (t) => {
  const rig = await start(t, { live: { throttle: 0, maxAge: 60_000 } });
  await rig.watch(LIVE);
  await rig.rename(1, 'Forgotten', true);
  t.is(await (await rig.open(LIVE)).titles(), FIRST);

  const strict = await start(t, { live: { throttle: 0, maxAge: 20 } });
  await strict.watch(LIVE);
  await strict.rename(1, 'Forgotten', true);
  await sleep(30);
  t.is(await (await strict.open(LIVE)).titles(), 'Forgotten,Issue 2,Issue 3');
});

test('`poll` finds a change that nobody invalidated', async (t) => {
  const rig = await start(t, { live: { throttle: 0, poll: 20 } });
  const socket = await rig.watch(LIVE);
  await rig.rename(1, 'Polled', true);
  t.is(await socket.titles(), 'Polled,Issue 2,Issue 3');
});

test.serial(
  'a group is executed once, and a look at the viewer gives each member its own result',
  async (t) => {
    const rig = await start(t, { probe: ({ user }) => user.id });
    const sockets = [await rig.watch(LIVE, 'ann'), await rig.watch(LIVE, 'bob')];
    await rig.rename(1, 'Mended');
    for (const socket of sockets) t.is(await socket.titles(), 'Mended,Issue 2,Issue 3');
    t.is(rig.db.reads, 2);

    const query = 'query @live { issues { title } probe }';
    const viewers = [await rig.watch(query, 'ann'), await rig.watch(query, 'bob')];
    await rig.rename(1, 'Again');
    t.like(await Promise.all(viewers.map((socket) => socket.next())), [
      { payload: { data: { probe: 'ann' } } },
      { payload: { data: { probe: 'bob' } } },
    ]);
    t.like(rig.logs, [{ level: 'warn', field: 'Query.issues', read: 'context.user' }]);
  },
);

test('a query with one root field that is not @shared is executed for each', async (t) => {
  const rig = await start(t);
  for (const token of ['ann', 'bob']) await rig.watch('query @live { issues { id } own { id } }', token);
  t.is(rig.db.reads, 4);
});

test("a root field's policy is asked for each member, and its keys are that member's alone", async (t) => {
  const rig = await start(t);
  const query = 'query @live { asked { title } }';
  const [ann, bob] = [await rig.watch(query, 'ann'), await rig.watch(query, 'bob')];
  rig.db.members.delete('bob');
  await rig.pubsub.invalidate('Member:bob');
  t.is(codeOf(await bob.next()), 'AUTH_NOT_AUTHORIZED');
  rig.db.members.add('bob');
  await rig.pubsub.invalidate('Member:bob');
  t.is(await bob.titles(), FIRST);
  t.deepEqual(await ann.quiet(), []);
});

test('a gap with 5,000 live queries never runs more than maxLiveExecutions at once, longest waiting first', async (t) => {
  let running = 0;
  let most = 0;
  const order = [];
  const rig = await start(t, {
    limits: { maxLiveExecutions: 8, maxOperationsPerSocket: 5000 },
    async probe({ properties }) {
      most = Math.max(most, ++running);
      order.push(properties.get('number'));
      await new Promise(setImmediate);
      running--;
    },
    socketInterceptors: [
      { onRequest: (_, request) => request.setProperty('number', request.extensions.number) },
    ],
  });
  const socket = await connect(t, rig.wsUrl);
  for (const number of range(1, 5000))
    socket.subscribe(`${number}`, {
      query: 'query @live { own(board: 0) { id } probe }',
      extensions: { number },
    });
  await socket.take(5000);
  most = 0;
  order.length = 0;
  rig.broker.lose(INVALIDATIONS);
  await until(() => order.length === 5000);
  t.is(most, 8);
  t.is(order.join(), range(1, 5000).join());
});

test.serial('a failed result is sent, keeps its earlier keys, and is tried again', async (t) => {
  let isDown = false;
  const rig = await start(t, {
    afterRead: () => (isDown ? Promise.reject(new Error('No database.')) : undefined),
  });
  const socket = await rig.watch(LIVE);
  isDown = true;
  await rig.rename(1, 'Mended');
  t.is(codeOf(await socket.next()), 'INTERNAL_SERVER_ERROR');
  await rig.pubsub.invalidate('Issue:2');
  await until(() => rig.server.stats().live['(anonymous)'].lastKey === 'Issue:2');
  isDown = false;
  t.is(await socket.titles(), 'Mended,Issue 2,Issue 3');
});

test('while the broker cannot be reached a new live query is refused, and a running one catches up afterwards', async (t) => {
  const rig = await start(t);
  const socket = await rig.watch(LIVE);
  rig.broker.fail();
  await rig.rename(1, 'Missed');
  await sleep(20);
  t.is(codeOf(await (await rig.open(LIVE)).next()), 'BROKER_UNAVAILABLE');
  rig.broker.heal();
  t.is(await socket.titles(), 'Missed,Issue 2,Issue 3');
});

test('it counts as a subscription: a drain does not wait for it, and a refresh gives a new result', async (t) => {
  const rig = await start(t, { probe: ({ user }) => user.roles.join() });
  const socket = await rig.watch('query @live { probe }');
  socket.send({ type: 'ping', payload: { token: 'ann:admin' } });
  t.like(
    (await socket.take(2)).find(({ type }) => type === 'next'),
    { payload: { data: { probe: 'admin' } } },
  );
  const stream = streams.SSE(t, rig, 'ann', { query: LIVE });
  await stream.next();
  const closed = rig.server.close({ timeout: 60_000 });
  t.like(await socket.closed, { code: 1001 });
  await closed;
});

test('aroundExecution wraps each execution as a query, and rootValue is the parent', async (t) => {
  const kinds = [];
  const rig = await start(t, {
    typeDefs: 'type Query { a: Int }',
    resolvers: {},
    rootValue: { a: () => kinds.length },
    aroundExecution: ({ kind }, run) => (kinds.push(kind), run()),
  });
  t.deepEqual((await rig.watch('query @live { a }')).first, { data: { a: 2 } });
  t.deepEqual(kinds, ['query', 'query']);
});

test('an execution that waits for its turn is dropped when its subscriber leaves', async (t) => {
  const held = gate();
  const rig = await start(t, { limits: { maxLiveExecutions: 1 }, afterRead: held.wait });
  const first = await rig.open('query @live { own { title } }');
  await held.reached;
  const leaver = await rig.open('query @live { own { title } }');
  await leaver.quiet();
  leaver.ws.terminate();
  await until(() => rig.server.stats().subscriptions === 1);
  held.release();
  await first.titles();
  await first.quiet();
  t.deepEqual([rig.db.reads, rig.logs], [1, []]);
});

test.serial(
  'stats and the diagnostics channel tell how often it ran, for which key, and why it is not shared',
  async (t) => {
    const messages = [];
    const hear = (message) => messages.push(message);
    listen('molinillo:live:execution', hear);
    t.teardown(() => unsubscribe('molinillo:live:execution', hear));
    const rig = await start(t, { probe: ({ headers }) => Boolean(headers) });
    const sockets = [
      await rig.watch('query Shared @live { issues { title } }'),
      await rig.watch('query Own @live { own { title } }'),
      await rig.watch('query Viewer @live { issues { title probe } }'),
    ];
    await rig.rename(2, 'Mended');
    for (const socket of sockets) await socket.next();
    const ran = { executions: 2, causes: { start: 1, key: 1 }, lastKey: 'Issue:2' };
    t.deepEqual(rig.server.stats().live, {
      Shared: { ...ran, notSharedBecause: undefined },
      Own: { ...ran, notSharedBecause: 'Query.own is not @shared' },
      Viewer: { ...ran, notSharedBecause: 'its result depends on the viewer (context.headers)' },
    });
    t.like(messages[3], { operationName: 'Shared', cause: 'key', key: 'Issue:2', keys: 5 });
  },
);
