import { setImmediate as nextTurn } from 'node:timers/promises';
import test from 'ava';
import { createPubSub } from '../../lib/index.js';
import { hubOf } from '../../lib/pubsub/pubsub.js';
import { bearer, streams } from '../auth/transports.js';
import { breakableBroker } from '../realtime/fixture.js';
import { range } from '../support/broker.js';
import { gate, post, until } from '../support/server.js';
import { connect } from '../support/socket.js';
import { HERE, keysOf, start } from './fixture.js';

const WATCH = 'subscription { here(watch: true) { key state count since } }';
const GUARDED = 'subscription { guarded { key state count since } }';
const set = (rig, user, state) =>
  post(
    rig.url,
    { query: 'mutation ($state: Any) { set(state: $state) }', variables: { state } },
    bearer(user),
  );

test('a subscriber with a key is a member while it is subscribed, and sees itself first thing', async (t) => {
  const rig = await start(t);
  const before = Date.now();
  const watcher = await rig.enter('eve', WATCH);
  const zoe = await rig.enter('zoe');
  t.deepEqual([watcher.lists()[0], keysOf(zoe.lists()[0])], [[], 'zoe']);
  const [{ since }] = zoe.lists()[0];
  t.true(since >= before && since <= Date.now());
  await until(() => Date.now() > since);

  await rig.enter('ann');
  const secondTab = await rig.enter('zoe');
  t.like(secondTab.lists()[0], [
    { key: 'zoe', state: { roles: [] }, count: 2, since },
    { key: 'ann', count: 1 },
  ]);
  t.deepEqual(await rig.pubsub.members('room:1'), secondTab.lists()[0]);
  zoe.send({ id: 'here', type: 'complete' });
  await watcher.sees((list) => list.length === 2 && list[0].count === 1);
  secondTab.ws.terminate();
  await watcher.sees('ann');
  t.deepEqual([await rig.pubsub.members('room:2'), rig.logs], [[], []]);
});

for (const [name, subscribe] of Object.entries(streams)) {
  test(`setPresence merges, and says whether the member was there (${name})`, async (t) => {
    const rig = await start(t);
    const results = subscribe(t, rig, 'ann', { query: 'subscription { here { state } }' });
    await results.next();
    t.deepEqual((await set(rig, 'bob', { typing: true })).body, { data: { set: false } });
    t.deepEqual((await set(rig, 'ann', { typing: true })).body, { data: { set: true } });
    t.deepEqual((await results.next()).value, { data: { here: [{ state: { roles: [], typing: true } }] } });
  });
}

test('a key that is back within its grace keeps its `since` and its state', async (t) => {
  const rig = await start(t, { presence: { grace: 60_000 } });
  const watcher = await rig.enter('eve', WATCH);
  const ann = await rig.enter('ann');
  await rig.pubsub.setPresence('room:1', 'ann', { mood: 'calm' });
  const [member] = await watcher.sees(([first]) => first?.state.mood);
  ann.ws.terminate();
  await watcher.sees(([first]) => first.count === 0);
  t.deepEqual((await rig.enter('ann')).lists()[0], [member]);
});

test('a @shared field executes once for all, with a policy and a @perViewer field too', async (t) => {
  const rig = await start(t);
  const query = 'subscription { asked { key state isMe } }';
  const sockets = await Promise.all(['ann', 'bob', 'cy'].map((name) => rig.enter(name, query)));
  for (const socket of sockets) await socket.sees('ann,bob,cy');
  await rig.pubsub.setPresence('room:1', 'cy', { n: 1 });
  const hasState = (n) => (list) => list.some(({ state }) => state.n === n);
  for (const socket of sockets) await socket.sees(hasState(1));
  const before = rig.counts.executions;
  await rig.pubsub.setPresence('room:1', 'cy', { n: 2 });
  const lists = await Promise.all(sockets.map((socket) => socket.sees(hasState(2))));
  t.deepEqual(
    lists.map((list) => keysOf(list.filter(({ isMe }) => isMe))),
    ['ann', 'bob', 'cy'],
  );
  // The notice of the last change may have been on its way.
  t.true(rig.counts.executions - before <= 2);
  t.deepEqual(rig.logs, []);
});

for (const live of [false, true]) {
  test(`patches match members by key, selected or not (live: ${live})`, async (t) => {
    const rig = await start(t, { live });
    const sources = range(10, 29).map((n) =>
      rig.pubsub.presence('room:1', { key: `user ${n}`, state: { n } }),
    );
    await Promise.all(sources.map((source) => source.next()));
    const query = 'subscription { here(watch: true) { state count } }';
    const watcher = await rig.enter('eve', query, { extensions: { patches: true } });
    // Matched by their places, the member that changes would be taken for the one that leaves.
    await Promise.all([sources[3].return(), rig.pubsub.setPresence('room:1', 'user 14', { n: 0 })]);
    await until(() => watcher.results().length === 2);
    t.deepEqual(watcher.results()[1], {
      patch: [
        { op: 'remove', path: '/here/3' },
        { op: 'replace', path: '/here/3/state/n', value: 0 },
      ],
      revision: 2,
    });
    const members = await rig.pubsub.members('room:1');
    t.deepEqual(await watcher.patched(), { here: members.map(({ state, count }) => ({ state, count })) });
  });
}

test('a subscriber that is denied, or whose `subscribe` throws after the call, is never a member', async (t) => {
  const held = gate();
  async function custom(pubsub, { user }) {
    pubsub.presence('room:1', { key: user.id });
    await held.wait();
    throw new Error('No.');
  }
  const hooks = { isMember: ({ id }) => id !== 'eve', custom };
  const rig = await start(t, { hooks, presence: { grace: 60_000 } });
  t.is((await (await rig.enter('eve', GUARDED)).ending()).type, 'error');
  const mallory = rig.enter('mallory', 'subscription { custom { key } }');
  await held.reached;
  const ann = await rig.enter('ann', GUARDED);
  held.release();
  t.is((await (await mallory).ending()).type, 'error');
  t.deepEqual([keysOf(ann.lists()[0]), keysOf(await rig.pubsub.members('room:1'))], ['ann', 'ann']);
});

test('a revoked subscriber leaves with no grace, and one that is admitted again does not flicker', async (t) => {
  const allowed = new Set(['ann', 'bob']);
  const rig = await start(t, {
    live: true,
    presence: { grace: 60_000 },
    hooks: { isMember: ({ id }) => allowed.has(id) },
  });
  const ann = await rig.enter('ann', GUARDED);
  const bob = await rig.enter('bob', GUARDED);
  const watcher = await rig.enter('eve', WATCH);
  allowed.delete('bob');
  await rig.pubsub.invalidate(['Access:ann', 'Access:bob']);
  t.like(await bob.ending(), { payload: [{ extensions: { code: 'AUTH_NOT_AUTHORIZED' } }] });
  await Promise.all([watcher.sees('ann'), ann.sees('ann'), until(() => rig.counts.policies === 4)]);
  t.deepEqual(watcher.lists(), [watcher.lists()[0], watcher.lists()[0].filter(({ key }) => key === 'ann')]);
});

test('a new token keeps the member, and merges only what `subscribe` now gives differently', async (t) => {
  const custom = (pubsub, { user }) =>
    pubsub.presence('room:1', { key: user.id, state: { roles: user.roles, typing: false } });
  const rig = await start(t, { hooks: { custom } });
  const ann = await rig.enter('ann', 'subscription { custom { key state count since } }');
  await rig.pubsub.setPresence('room:1', 'ann', { typing: true });
  const watcher = await rig.enter('eve', WATCH);
  const [[member]] = watcher.lists();
  ann.send({ type: 'ping', payload: { token: 'ann:admin' } });
  for (const socket of [ann, watcher]) await socket.sees(([first]) => first.state.roles.length > 0);
  t.deepEqual(watcher.lists(), [[member], [{ ...member, state: { roles: ['admin'], typing: true } }]]);
});

test('a new token that names another topic moves the member, and no list is ever without it', async (t) => {
  const custom = (pubsub, { user }) => pubsub.presence(`room:${user.roles[0]}`, { key: user.id });
  const rig = await start(t, { hooks: { custom }, broker: breakableBroker() });
  const [bob] = await Promise.all([rig.enter('bob'), rig.enter('cy', HERE.replace('here', 'here(room: 2)'))]);
  const ann = await rig.enter('ann:1', 'subscription { custom { key } }');
  ann.send({ type: 'ping', payload: { token: 'ann:2' } });
  await Promise.all([ann.sees('ann,cy'), bob.sees('bob')]);
  t.deepEqual(ann.lists().map(keysOf), ['ann,bob', 'ann,cy']);
});

test('a generator may read the source, and its member leaves with the subscription', async (t) => {
  async function* custom(pubsub, { user }) {
    for await (const members of pubsub.presence('room:1', { key: user.id }))
      yield members.filter(({ key }) => key !== user.id);
  }
  const rig = await start(t, { hooks: { custom } });
  const ann = await rig.enter('ann', 'subscription { custom { key } }');
  const bob = await rig.enter('bob');
  await Promise.all([ann.sees('bob'), bob.sees('ann,bob')]);
  ann.ws.terminate();
  t.is((await bob.sees('bob')).length, 1);
});

test('a state that is too large changes nothing, and the client is told why', async (t) => {
  const rig = await start(t);
  const half = 'é'.repeat(1100);
  const refusal = {
    message: "A member's state may have at most 4096 bytes as JSON.",
    extensions: { code: 'LIMIT_EXCEEDED' },
  };
  const join = (state) =>
    rig.enter('ann', 'subscription ($s: Any) { here(state: $s) { key } }', { variables: { s: state } });
  t.like(await (await join({ a: half + half })).ending(), { payload: [refusal] });
  t.deepEqual(await rig.pubsub.members('room:1'), []);
  await join({ a: half });
  t.like(await (await join({ b: half })).ending(), { payload: [refusal] });
  t.like((await set(rig, 'ann', { b: half })).body, { errors: [refusal] });
  t.like(await rig.pubsub.members('room:1'), [{ count: 1 }]);
  t.deepEqual((await rig.pubsub.members('room:1'))[0].state, { a: half });
});

test('with the broker down, a new subscriber and calls fail, and a member is there again afterwards', async (t) => {
  const broker = breakableBroker();
  const rig = await start(t, { broker });
  const ann = await rig.enter('ann');
  const unavailable = { extensions: { code: 'BROKER_UNAVAILABLE' } };
  broker.fail();
  for (const query of [HERE, WATCH.replace('watch', 'room: 2, watch')])
    t.like(await (await rig.enter('bob', query)).ending(), { payload: [unavailable] });
  t.like(await t.throwsAsync(rig.pubsub.setPresence('room:1', 'ann', { a: 1 })), unavailable);
  t.like(await t.throwsAsync(rig.pubsub.members('room:3')), unavailable);
  broker.heal();
  t.true(await rig.pubsub.setPresence('room:1', 'ann', { b: 1 }));
  await ann.sees(([first]) => first.state.b);
  const [[member]] = ann.lists();
  t.deepEqual(ann.lists(), [[member], [{ ...member, state: { roles: [], b: 1 } }]]);
});

test('all memory is given back once the last grace has ended', async (t) => {
  const rig = await start(t, { presence: { grace: 20 } });
  const sockets = await Promise.all(['ann', 'bob'].map((name) => rig.enter(name)));
  t.true(hubOf(rig.pubsub).openBytes > 5000);
  for (const { ws } of sockets) ws.terminate();
  await until(() => hubOf(rig.pubsub).openBytes === 0);
});

test('close completes presence, live queries and live fields with no topics', async (t) => {
  const custom = (pubsub) => pubsub.live();
  const rig = await start(t, { live: true, hooks: { custom } });
  const ann = await rig.enter('ann');
  const socket = await connect(t, rig.wsUrl, { token: 'bob' });
  socket.subscribe('query', 'query @live { ok }');
  socket.subscribe('field', 'subscription { custom { key } }');
  await socket.take(2);
  const iterated = rig.pubsub.live();
  await iterated.next();
  const last = iterated.next();
  await rig.pubsub.close();
  t.deepEqual([(await ann.ending()).type, ann.lists().map(keysOf)], ['complete', ['ann']]);
  await until(() => socket.inbox.filter(({ type }) => type === 'complete').length === 2);
  t.true((await last).done);
  for (const call of [() => rig.pubsub.live(), () => rig.pubsub.presence('a')])
    t.throws(call, { message: 'The pub/sub is closed.' });
  await t.throwsAsync(rig.pubsub.members('a'), { message: 'The pub/sub is closed.' });
});

for (const ending of ['return', 'close']) {
  test(`${ending} ends a read that waits for its throttle`, async (t) => {
    const pubsub = createPubSub();
    t.teardown(() => pubsub.close());
    const throttled = pubsub.presence('a', { throttle: 3_600_000 });
    await throttled.next();
    const watcher = pubsub.presence('a', { throttle: 0 });
    await watcher.next();
    const ann = pubsub.presence('a', { key: 'ann' });
    await Promise.all([ann.next(), watcher.next()]);
    let result;
    throttled.next().then((read) => (result = read));
    await nextTurn();
    t.is(result, undefined);

    await (ending === 'return' ? throttled.return() : pubsub.close());
    await until(() => result !== undefined);
    // What changed before the close is still given.
    if (ending === 'close') t.is(keysOf(result.value), 'ann');
    else t.true(result.done);
    t.true((await throttled.next()).done);
  });
}

test('wrong arguments get errors that name them', async (t) => {
  const pubsub = createPubSub();
  t.teardown(() => pubsub.close());
  hubOf(pubsub).borrowSettings({
    logger: { warn() {}, error() {} },
    limits: hubOf(pubsub).queueBudget.limits,
  });
  const circular = { list: [] };
  circular.list.push(circular);
  const deep = range(1, 100_000).reduce((inner) => [inner], []);
  const states = [
    [[], /must be a plain object, not an instance of Array/],
    [null, /must be a plain object, not null/],
    [{ at: new Date() }, /must be JSON, but state.at is an instance of Date/],
    [{ a: { b: [1, NaN] } }, /state.a.b\[1\] is NaN/],
    [{ a: [undefined] }, /state.a\[0\] is undefined/],
    [{ a: 1n }, /state.a is a bigint/],
    [{ toJSON: () => ({}) }, /state.toJSON is a function/],
    [circular, /state.list\[0\] is circular/],
    [{ deep }, /at most 4096 bytes/],
    [{ a: 'x'.repeat(4089) }, /at most 4096 bytes/],
  ];
  for (const [state, message] of states) {
    t.throws(() => pubsub.presence('a', { key: 'ann', state }), { instanceOf: TypeError, message });
    await t.throwsAsync(pubsub.setPresence('a', 'ann', state), { instanceOf: TypeError, message });
  }
  for (const key of [7, null, '', 'x'.repeat(513), '\ud800']) {
    t.throws(() => pubsub.presence('a', { key }), { message: /^A key m/ });
    await t.throwsAsync(pubsub.setPresence('a', key, {}), { message: /^A key m/ });
  }
  t.throws(() => pubsub.presence(['a']), { message: 'A topic must be a string.' });
  await t.throwsAsync(pubsub.members('__molinillo:a'), { message: /must not start with/ });
  t.throws(() => pubsub.subscribe('__molinillo:presence:a'), { message: /must not start with/ });
  t.throws(() => pubsub.presence('a', { id: 'ann' }), { message: /"id" is unknown/ });
  t.throws(() => createPubSub({ presence: { grace: -1 } }), { message: /"presence.grace" must be/ });
  t.throws(() => createPubSub({ presence: { nodeTimeout: 0 } }), {
    message: /"presence.nodeTimeout" must be/,
  });
});

test('a state is copied and frozen, keeps odd names, and may fill all 4096 bytes', async (t) => {
  const pubsub = createPubSub();
  t.teardown(() => pubsub.close());
  const state = { list: [1], missing: undefined };
  const source = pubsub.presence('a', { key: '__proto__', state });
  state.list.push(2);
  const [member] = (await source.next()).value;
  t.deepEqual(member.state, { list: [1] });
  t.throws(() => member.state.list.push(3));
  await pubsub.setPresence('a', '__proto__', JSON.parse('{"__proto__":{"x":1}}'));
  t.is(JSON.stringify((await pubsub.members('a'))[0].state), '{"list":[1],"__proto__":{"x":1}}');
  const full = await pubsub.presence('b', { key: 'ann', state: { a: 'x'.repeat(4088) } }).next();
  t.is(JSON.stringify(full.value[0].state).length, 4096);
});
