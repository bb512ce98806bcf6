import { setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import { cursorOf, start } from './fixture.js';

/** A snapshot's note as `[n]`, an event's as `n`, and a result with errors as `'failed'`. */
function brief({ payload }) {
  if (payload?.errors) return 'failed';
  return payload?.extensions?.snapshot ? [payload.data.note.n] : payload?.data?.note.n;
}
const briefs = (socket, count) =>
  Promise.race([socket.take(count).then((all) => all.map(brief)), sleep(10_000, 'too few', { ref: false })]);

async function startWithState(t, options) {
  const state = { n: 0, isDown: false };
  const snapshot = () => (state.isDown ? Promise.reject(new Error('No database.')) : { n: state.n });
  const rig = await start(t, {
    history: true,
    source: (pubsub, topic) => pubsub.subscribe(topic, { snapshot }),
    ...options,
  });
  return { ...rig, state, change: () => rig.publish(++state.n) };
}

const FAULTS = {
  'a resolver fails': [
    'shared { n probe }',
    (isBad) => ({ probe: () => (isBad() ? new Error('No.') : null) }),
  ],
  'its policy denies': ['asked { n }', (isBad) => ({ ask: () => !isBad() })],
  'its policy throws': [
    'asked { n }',
    (isBad) => ({ ask: () => !isBad() || Promise.reject(new Error('No.')) }),
  ],
};

for (const [fault, [selection, optionsFor]] of Object.entries(FAULTS)) {
  test(`a new snapshot follows an event for which ${fault}`, async (t) => {
    let isBad = false;
    const rig = await startWithState(
      t,
      optionsFor(() => isBad),
    );
    const socket = await rig.join('ann', selection);
    t.deepEqual(await briefs(socket, 1), [[0]]);
    isBad = true;
    await rig.change();
    t.deepEqual(await briefs(socket, 1), ['failed']);
    isBad = false;
    t.deepEqual(await briefs(socket, 1), [[1]]);
  });
}

test('no cursor resumes across the hole, and those after the new snapshot resume again', async (t) => {
  let isBad = false;
  const rig = await startWithState(t, { probe: (_, { n }) => (isBad && n === 1 ? new Error('No.') : null) });
  const socket = await rig.join('ann', 'plain { n probe }', { resume: true });
  await socket.take(2);
  isBad = true;
  await Promise.all([rig.change(), rig.change()]);
  for (const message of await socket.take(2)) {
    const back = await rig.open('ann', 'plain { n probe }', { resume: cursorOf(message) });
    await rig.change();
    t.true(Array.isArray((await briefs(back, 2))[1]));
  }
  let message = await socket.next();
  while (!Array.isArray(brief(message))) message = await socket.next();
  await rig.change();
  const back = await rig.open('ann', 'plain { n probe }', { resume: cursorOf(message) });
  t.is(typeof (await briefs(back, 1))[0], 'number');
});

test('a new snapshot that fails too is tried again, and ends nothing', async (t) => {
  const rig = await startWithState(t, { probe: () => (rig.state.isDown ? new Error('No.') : null) });
  const socket = await rig.join('ann', 'plain { n probe }');
  await socket.next();
  rig.state.isDown = true;
  await rig.change();
  await socket.next();
  await sleep(400);
  rig.state.isDown = false;
  t.deepEqual(await briefs(socket, 1), [[1]]);
});

test('a field that the viewer may never see causes no snapshots', async (t) => {
  const rig = await startWithState(t);
  const socket = await rig.join('ann', 'plain { n secret }');
  await rig.change();
  await socket.take(2);
  await sleep(500);
  t.deepEqual(await socket.drain(), []);
});

test('new rights that lead to other topics give a snapshot of those', async (t) => {
  const rig = await start(t, {
    source: (pubsub, _, { user }) =>
      pubsub.subscribe(user.roles, { snapshot: () => ({ n: user.roles[0].length }) }),
  });
  const ann = await rig.join('ann:red', 'shared { n }');
  await ann.next();
  ann.send({ type: 'ping', payload: { token: 'ann:blue' } });
  t.deepEqual((await briefs(ann, 2)).filter(Boolean), [[4]]);
  await rig.pubsub.publish('blue', { n: 9 });
  t.deepEqual(await briefs(ann, 1), [9]);
  t.deepEqual([...rig.broker.topics], ['blue']);
});
