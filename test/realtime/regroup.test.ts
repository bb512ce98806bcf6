import test from 'ava';
import { gate } from '../support/server.js';
import { codeOf, cursorOf, start } from './fixture.js';

const SELECTION = 'shared { n secret probe }';
const note = (n) => ({ n, secret: 's' });
const secrets = async (socket, count) => (await socket.notes(count)).map(({ n, secret }) => `${n}:${secret}`);

test('a refresh that changes roles moves the subscriber to the right group, both ways', async (t) => {
  const rig = await start(t);
  const ann = await rig.join('ann', SELECTION);
  const admin = await rig.join('root:admin', SELECTION);
  const guest = await rig.join('guest', SELECTION);
  for (const [n, token, secret] of [
    [1, 'ann:admin', 's'],
    [2, 'ann', null],
  ]) {
    t.deepEqual(await ann.refresh(token), []);
    await rig.publish(note(n));
    t.deepEqual(await secrets(ann, 1), [`${n}:${secret}`]);
  }
  t.deepEqual(await secrets(admin, 2), ['1:s', '2:s']);
  t.deepEqual(await secrets(guest, 2), ['1:null', '2:null']);
  t.is(rig.executions(), 4);
});

for (const leads of [true, false]) {
  test(`an event in flight is made again for a ${leads ? 'leader' : 'follower'} who is demoted`, async (t) => {
    const held = gate();
    const shown = [];
    const rig = await start(t, {
      probe: () => held.wait(),
      socketInterceptors: [
        { onResult: ({ user }, _, { data }) => void shown.push(`${user.id}:${data.note.secret}`) },
      ],
    });
    const sockets = {};
    for (const name of leads ? ['ann', 'bob'] : ['bob', 'ann'])
      sockets[name] = await rig.join(`${name}:admin`, SELECTION);
    await rig.publish(note(1), note(2));
    await held.reached;
    await sockets.ann.refresh('ann');
    held.release();
    t.deepEqual(await secrets(sockets.ann, 2), ['1:null', '2:null']);
    t.deepEqual(await secrets(sockets.bob, 2), ['1:s', '2:s']);
    t.deepEqual(shown.sort(), ['ann:null', 'ann:null', 'bob:s', 'bob:s']);
  });
}

test('events wait for a slow admission, and their cursors stay good', async (t) => {
  const held = gate();
  const onRequest = (_, { user }) => (user.roles.length > 0 ? held.wait() : undefined);
  const rig = await start(t, { history: true, socketInterceptors: [{ onRequest }] });
  const ann = await rig.join('ann', SELECTION, { resume: true });
  await ann.refresh('ann:admin');
  await rig.publish(note(1), note(2));
  t.deepEqual(await ann.drain(), []);
  held.release();
  const [first, second] = await ann.take(2);
  t.deepEqual(
    [first, second].map(({ payload }) => payload.data.note.secret),
    ['s', 's'],
  );
  t.deepEqual(await secrets(await rig.open('ann', SELECTION, { resume: cursorOf(first) }), 1), ['2:null']);
});

test('a filter that was deciding during a refresh is asked again about the new user', async (t) => {
  const held = gate();
  const filter = ({ n }, { user }) => held.wait().then(() => user.roles.includes('admin') === (n === 1));
  const rig = await start(t, { filter });
  const [rising, falling] = [await rig.join('ann', SELECTION), await rig.join('bob:admin', SELECTION)];
  await rig.publish(1, 2);
  await Promise.all([rising.refresh('ann:admin'), falling.refresh('bob')]);
  held.release();
  t.deepEqual([await rising.numbers(1), await falling.numbers(1)], [[1], [2]]);
  t.deepEqual([await rising.drain(), await falling.drain()], [[], []]);
});

test('a filter that itself changes the user does not lose its event', async (t) => {
  const filter = (_, { session }) => (session.setUser({ id: 'ann', roles: ['admin'], claims: {} }), true);
  const rig = await start(t, { filter });
  const ann = await rig.join('ann', SELECTION);
  await rig.publish(note(1), note(2));
  t.deepEqual(await secrets(ann, 1), ['1:s']);
  t.deepEqual(await secrets(ann, 1), ['2:s']);
});

test('roles that are changed in place neither leak to a group nor from it', async (t) => {
  const users = { ann: [], bob: [], cy: ['admin'], di: ['admin'] };
  const sessions = new Map();
  const onConnect = (session) => {
    session.setUser({ id: session.user.id, roles: users[session.user.id], claims: {} });
    sessions.set(session.user.id, session);
  };
  const rig = await start(t, { socketInterceptors: [{ onConnect }] });
  const sockets = [];
  for (const name of Object.keys(users)) sockets.push(await rig.join(name, SELECTION));
  sessions.get('ann').user.roles.push('admin');
  sessions.get('di').user.roles.pop();
  await rig.publish(note(1));
  t.deepEqual((await Promise.all(sockets.map((socket) => secrets(socket, 1)))).flat(), [
    '1:s',
    '1:null',
    '1:s',
    '1:null',
  ]);
});

test('a refresh that leads to another topic ends the subscription, and frees both', async (t) => {
  const rig = await start(t, { source: (pubsub, _, { user }) => pubsub.subscribe(user.roles.join()) });
  const ann = await rig.join('ann:red', SELECTION);
  ann.send({ type: 'ping', payload: { token: 'ann:blue' } });
  t.is(codeOf((await ann.take(2)).find(({ type }) => type === 'error')), 'SUBSCRIPTION_CHANGED');
  t.is(rig.broker.topics.size, 0);
});
