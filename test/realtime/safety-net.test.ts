import { setImmediate as nextTurn } from 'node:timers/promises';
import test from 'ava';
import { range } from '../support/broker.js';
import { gate, until } from '../support/server.js';
import { codeOf, start } from './fixture.js';

const NAMES = ['ann', 'bob', 'cy'];
const later = (read) => async (context) => (await nextTurn(), read(context));
const remember = {
  onRequest({ headers }, request) {
    request.setProperty('name', request.user.id);
    headers.name = request.user.id;
  },
};

async function joinAll(rig, selection) {
  const sockets = [];
  for (const name of NAMES) sockets.push(await rig.join(name, selection));
  return sockets;
}

const LOOKS = {
  'the user': { probe: ({ user }) => user.id },
  'the properties': { probe: ({ properties }) => properties.get('name') },
  'the headers': { probe: ({ headers }) => headers.name },
  'the session': { probe: ({ session }) => session.user.id },
  'the user after an await': { probe: later(({ user }) => user.id) },
  'a spread of the context': { probe: (context) => ({ ...context }).user.id },
  'an heir of the context': { probe: (context) => Object.create(context).user.id },
  'the user in the context function': { context: ({ user }) => ({ me: user.id }), probe: ({ me }) => me },
  'the user late in the context function': {
    context: later(({ user }) => ({ me: user.id })),
    probe: ({ me }) => me,
  },
  'a spread in the context function': {
    context: (base) => ({ all: { ...base } }),
    probe: ({ all }) => all.user.id,
  },
  'a closure over the base': {
    context: (base) => ({ me: () => base.user.id }),
    probe: later(({ me }) => me()),
  },
  'the user, behind a filter': { filter: async () => true, probe: later(({ user }) => user.id) },
};

for (const [name, options] of Object.entries(LOOKS)) {
  test(`a look at ${name} gives each viewer their own result, and one warning`, async (t) => {
    const rig = await start(t, { ...options, socketInterceptors: [remember] });
    const sockets = await joinAll(rig, 'shared { n probe }');
    await rig.publish(...range(1, 10));
    for (const [i, socket] of sockets.entries()) {
      t.deepEqual(
        await socket.notes(10),
        range(1, 10).map((n) => ({ n, probe: NAMES[i] })),
      );
    }
    t.is(rig.executions(), 30);
    t.deepEqual(
      rig.logs.map(({ level, field }) => [level, field]),
      [['warn', 'Subscription.shared']],
    );
  });
}

for (const field of ['before', 'after']) {
  test(`a nested policy counts as a look, ${field} its resolver`, async (t) => {
    const rig = await start(t);
    const sockets = await joinAll(rig, `shared { mine: ${field} }`);
    await rig.publish(...NAMES.map((owner) => ({ owner, [field]: owner })));
    for (const [i, socket] of sockets.entries()) {
      t.deepEqual(
        await socket.notes(3),
        NAMES.map((owner) => ({ mine: owner === NAMES[i] ? owner : null })),
      );
    }
    t.is(rig.logs.length, 1);
  });
}

test('an event that looks at nobody is shared, also after one that did', async (t) => {
  const rig = await start(t, {
    context: () => ({ loader: {} }),
    probe: (context, { n }) => (n === 1 ? context.user.id : String(context.signal.aborted)),
  });
  const sockets = await joinAll(rig, 'shared { probe }');
  await rig.publish(1, 2);
  for (const [i, socket] of sockets.entries())
    t.deepEqual(await socket.notes(2), [{ probe: NAMES[i] }, { probe: 'false' }]);
  t.is(rig.executions(), 4);
});

test('a context function that throws for one viewer ends that one alone', async (t) => {
  const banned = new Set();
  const rig = await start(t, { context: later(({ user }) => (banned.has(user.id) ? user.no.such : {})) });
  const [ann, ...others] = await joinAll(rig, 'shared { n }');
  banned.add('ann');
  await rig.publish(1);
  t.is((await ann.next()).type, 'error');
  for (const socket of others) t.deepEqual(await socket.numbers(1), [1]);
});

for (const [how, leave] of Object.entries({
  cancels: (socket) => socket.send({ id: '1', type: 'complete' }),
  drops: (socket) => socket.ws.terminate(),
})) {
  test(`a leader that ${how} mid-execution disturbs nobody`, async (t) => {
    const held = gate();
    const rig = await start(t, {
      probe: ({ signal }) => held.wait().then(() => `aborted: ${signal.aborted}`),
    });
    const [ann, ...others] = await joinAll(rig, 'shared { n probe }');
    await rig.publish(1, 2);
    await held.reached;
    leave(ann);
    await rig.live(2);
    held.release();
    for (const socket of others)
      t.deepEqual(
        await socket.notes(2),
        [1, 2].map((n) => ({ n, probe: 'aborted: false' })),
      );
    t.is(rig.executions(), 2);
    t.deepEqual(ann.inbox, []);
  });
}

test('a look at a leader who has left reaches nobody, and nothing runs for a follower who has', async (t) => {
  const held = gate();
  const rig = await start(t, { probe: (context) => held.wait().then(() => context.user.id) });
  const [ann, bob, cy] = await joinAll(rig, 'shared { probe }');
  await rig.publish(1);
  await held.reached;
  for (const socket of [ann, bob]) socket.ws.terminate();
  await rig.live(1);
  held.release();
  t.deepEqual(await cy.notes(1), [{ probe: 'cy' }]);
  t.is(rig.executions(), 2);
});

test('a shared execution is aborted when the last member leaves', async (t) => {
  const signals = [];
  const rig = await start(t, { probe: ({ signal }) => (signals.push(signal), gate().wait()) });
  const sockets = await joinAll(rig, 'shared { probe }');
  await rig.publish(1);
  for (const socket of sockets) socket.ws.terminate();
  await rig.live(0);
  t.deepEqual(
    signals.map(({ aborted }) => aborted),
    [true],
  );
});

test("an execution that became its leader's own holds nobody up, and is aborted with that leader", async (t) => {
  let annSignal;
  const rig = await start(t, {
    probe: later(({ user, signal }) => (user.id === 'ann' ? ((annSignal = signal), gate().wait()) : user.id)),
  });
  const [ann, bob] = await joinAll(rig, 'shared { probe }');
  await rig.publish(1);
  t.deepEqual(await bob.notes(1), [{ probe: 'bob' }]);
  t.false(annSignal.aborted);
  ann.ws.terminate();
  await rig.live(2);
  t.true(annSignal.aborted);
});

test('an execution that times out is an error for all, its late look reaches nobody, and the next follows', async (t) => {
  const held = gate();
  let signal;
  const rig = await start(t, {
    limits: { executionTimeout: 50 },
    probe: (context, { n }) =>
      n === 1 ? ((signal = context.signal), held.wait().then(() => context.user.id)) : 'quick',
  });
  const sockets = await joinAll(rig, 'shared { probe }');
  await rig.publish(1, 2);
  for (const socket of sockets) {
    t.is(codeOf(await socket.next()), 'EXECUTION_TIMEOUT');
    t.deepEqual(await socket.notes(1), [{ probe: 'quick' }]);
  }
  t.true(signal.aborted);
  held.release();
  await until(() => rig.logs.length > 0);
  for (const socket of sockets) t.deepEqual(await socket.drain(), []);
});

test("one member's slow filter holds nobody up, and it catches up from the shared results", async (t) => {
  const held = gate();
  const rig = await start(t, { filter: (_, { user }) => user.id !== 'ann' || held.wait() });
  const [ann, bob] = await joinAll(rig, 'shared { n }');
  await rig.publish(1, 2, 3);
  t.deepEqual(await bob.numbers(3), [1, 2, 3]);
  held.release(true);
  t.deepEqual(await ann.numbers(3), [1, 2, 3]);
  t.is(rig.executions(), 3);
});
