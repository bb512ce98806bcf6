import { applyLiveQueryJSONPatch } from '@n1ru4l/graphql-live-query-patch-json-patch';
import test from 'ava';
import WebSocket, { WebSocketServer } from 'ws';
import { createClient } from '../../lib/client/index.js';
import { streams } from '../auth/transports.js';
import { startLive } from '../realtime/live-fixture.js';
import { stockClient, until } from '../support/server.js';
import { connect } from '../support/socket.js';
import { startProxy } from '../support/tcp-proxy.js';
import { makeDb, start } from './fixture.js';

const query = 'query @live { issues { id title } }';
const extensions = { patches: true };
const replace = (index, value) => [{ op: 'replace', path: `/issues/${index}/title`, value }];
const resultOf = (db) => ({ data: { issues: db.issues.map(({ id, title }) => ({ id: `${id}`, title })) } });

for (const [name, subscribe] of Object.entries(streams)) {
  test(`a whole result has revision 1, and each patch the next (${name})`, async (t) => {
    const rig = await start(t, { db: makeDb(50), responseFormatter: { ignoreNulls: 'all', indent: true } });
    const results = subscribe(t, rig, 'ann', { query, extensions });
    t.deepEqual((await results.next()).value, { ...resultOf(rig.db), revision: 1 });
    for (const revision of [2, 3]) {
      await rig.rename(42, `Mended é ${revision}`);
      t.deepEqual((await results.next()).value, { patch: replace(41, `Mended é ${revision}`), revision });
    }
  });
}

test('the stock applier follows on a stock client, through errors and a result with no data', async (t) => {
  let fault;
  const rig = await start(t, {
    db: makeDb(50),
    afterRead: () => (fault === 'all' ? Promise.reject(new Error('No.')) : undefined),
    probe: (_, { id }) => (fault === id ? new Error('No.') : null),
  });
  const client = stockClient(t, rig.wsUrl);
  const live = 'query @live { issues { id title probe } }';
  const patched = applyLiveQueryJSONPatch(client.iterate({ query: live, extensions }));
  const whole = client.iterate({ query: live });
  for (const next of [undefined, 7, 'all', undefined, 9]) {
    fault = next;
    await rig.rename(1, `After ${next}`);
    t.deepEqual((await patched.next()).value, (await whole.next()).value);
  }
});

test('a whole result is sent when it is smaller, and members that joined at other times each count their own revisions', async (t) => {
  const rig = await start(t, { db: makeDb(50) });
  const early = await rig.watch(query, 'ann', { extensions });
  await rig.rename(1, 'One').then(early.next);
  const late = await rig.watch(query, 'bob', { extensions });
  await rig.rename(2, 'Two');
  t.deepEqual((await early.next()).payload, { patch: replace(1, 'Two'), revision: 3 });
  t.deepEqual((await late.next()).payload, { patch: replace(1, 'Two'), revision: 2 });
  rig.db.issues.length = 1;
  await rig.pubsub.invalidate('Issue');
  t.deepEqual((await early.next()).payload, { ...resultOf(rig.db), revision: 1 });
});

test('a whole result is sent when the base is gone', async (t) => {
  const rig = await start(t, {
    db: makeDb(50),
    limits: { maxSubscriptionBytes: 400_000 },
    probe: () => 'x'.repeat(90_000),
  });
  const socket = await rig.watch(query, 'ann', { extensions });
  await rig.watch('query @live { probe }', 'bob', { extensions });
  await rig.rename(1, 'Mended');
  t.deepEqual((await socket.next()).payload, { ...resultOf(rig.db), revision: 1 });
});

test('a patch applies to what onResult left, and its extensions come whole', async (t) => {
  const onResult = ({ user }, _, { data }) => ({
    data: { issues: data.issues.slice(user.id === 'ann' ? 10 : 0) },
    extensions: { for: user.id },
  });
  const rig = await start(t, { db: makeDb(50), socketInterceptors: [{ onResult }] });
  const [ann, bob] = [
    await rig.watch(query, 'ann', { extensions }),
    await rig.watch(query, 'bob', { extensions }),
  ];
  await rig.rename(1, 'Hidden from Ann').then(bob.next);
  await rig.rename(20, 'Mended');
  t.deepEqual((await ann.next()).payload, {
    patch: replace(9, 'Mended'),
    extensions: { for: 'ann' },
    revision: 2,
  });
  t.deepEqual((await bob.next()).payload, {
    patch: replace(19, 'Mended'),
    extensions: { for: 'bob' },
    revision: 3,
  });
});

test('items are matched by their keys although `id` is not selected', async (t) => {
  const db = makeDb(40);
  const rig = await start(t, {
    db,
    probe: (_, { id }) => ({ rank: db.issues.findIndex((one) => one.id === id), body: `${id}`.padEnd(300) }),
  });
  const socket = await rig.watch('query @live { list: issues { probe } }', 'ann', { extensions });
  db.issues.shift();
  await rig.pubsub.invalidate('Issue:1');
  const { patch } = (await socket.next()).payload;
  t.deepEqual(patch.slice(0, 2), [
    { op: 'remove', path: '/list/0' },
    { op: 'replace', path: '/list/0/probe/rank', value: 0 },
  ]);
  t.is(patch.length, 40);
});

test('a live field has patches on a server without `live`, and a plain query has none', async (t) => {
  const rig = await startLive(t, { read: ({ value }) => ({ value, padding: 'x'.repeat(200) }) });
  const socket = await connect(t, rig.wsUrl);
  socket.subscribe('1', { query: 'subscription { own }', extensions });
  await socket.next();
  await rig.set(1);
  t.deepEqual((await socket.next()).payload, {
    patch: [{ op: 'replace', path: '/own/value', value: 1 }],
    revision: 2,
  });
  socket.subscribe('2', { query: '{ ok }', extensions });
  t.deepEqual((await socket.next()).payload, { data: { ok: null } });
});

for (const encoding of ['json', 'msgpack']) {
  test(`the client gives whole results in which unchanged objects keep their identity, across a reconnect (${encoding})`, async (t) => {
    const rig = await start(t, { db: makeDb(50) });
    const proxy = await startProxy(rig.port);
    const url = `ws://127.0.0.1:${proxy.port}/graphql`;
    const client = createClient({
      url,
      webSocketImpl: WebSocket,
      patches: true,
      encoding,
      onGap: () => t.fail(),
    });
    t.teardown(() => client.dispose().then(proxy.close));
    const results = client.iterate({ query });
    let last = (await results.next()).value;
    for (const change of [() => rig.rename(2, 'Patched'), () => (proxy.cut(), rig.rename(2, 'While away'))]) {
      const before = structuredClone(last);
      await change();
      const { value } = await results.next();
      t.deepEqual(value, resultOf(rig.db));
      t.deepEqual(last, before);
      t.deepEqual(
        value.data.issues.slice(0, 3).map((issue, i) => issue === last.data.issues[i]),
        [true, false, true],
      );
      last = value;
    }
  });
}

test('on a wrong revision the client subscribes again', async (t) => {
  const subscribes = [];
  const server = new WebSocketServer({ host: '127.0.0.1', port: 0 });
  server.on('connection', (ws) => {
    const send = (message) => ws.send(JSON.stringify(message));
    ws.on('message', (bytes) => {
      const { type, id, payload } = JSON.parse(bytes);
      if (type === 'connection_init') send({ type: 'connection_ack' });
      if (type !== 'subscribe') return;
      const n = subscribes.push(payload);
      send({ type: 'next', id, payload: { data: { n }, revision: 1 } });
      if (n === 1)
        for (const revision of [3, 4]) send({ type: 'next', id, payload: { patch: [], revision } });
    });
  });
  await until(() => server.address());
  const client = createClient({
    url: `ws://127.0.0.1:${server.address().port}`,
    webSocketImpl: WebSocket,
    patches: true,
  });
  t.teardown(() => client.dispose().then(() => server.close()));
  const results = client.iterate({ query: 'query @live { n }' });
  t.deepEqual(
    [(await results.next()).value, (await results.next()).value],
    [{ data: { n: 1 } }, { data: { n: 2 } }],
  );
  t.like(subscribes, { length: 2, 1: { extensions: { patches: true } } });
});
