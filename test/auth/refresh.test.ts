import test from 'ava';
import { GraphQLError } from 'graphql';
import { ConnectionStatus } from '../../lib/index.js';
import { gate } from '../support/server.js';
import { connect, openSocket } from '../support/socket.js';
import { chat, heard, refresh, tokenFor, userOf } from './chat.js';
import { authenticate, run } from './transports.js';

const member = tokenFor('ann', ['member']);
const admin = tokenFor('ann', ['admin']);
const ping = (socket, token) => socket.send({ type: 'ping', payload: { token } });
const rolesOn = async (socket) => (await run(socket, '{ roles }')).data.roles;

test('a ping with a token replaces the user, in either format, and onPing is not asked', async (t) => {
  const { wsUrl } = await chat(t, { socketInterceptors: [{ onPing: () => t.fail() }] });
  const expiresAt = Date.now() + 3_600_000;
  for (const msgpack of [false, true]) {
    const socket = await connect(t, wsUrl, { token: member }, { msgpack });
    const headers = { Authorization: `Bearer ${tokenFor('ann', ['admin'], { expiresAt })}` };
    socket.send({ type: 'ping', payload: { headers } });
    t.deepEqual(await socket.next(), { type: 'pong', payload: { expiresAt } });
    t.deepEqual(await run(socket, '{ secret }'), { data: { secret: 'secret' } });
  }
});

test('a refresh needs a good token with the same, defined id', async (t) => {
  const { wsUrl } = await chat(t, { socketInterceptors: [{ onRefresh: () => t.fail() }] });
  for (const [token, next, roles] of [
    [member, 'bad', ['member']],
    [member, 7, ['member']],
    [member, tokenFor('bob', ['admin']), ['member']],
    [tokenFor(undefined), tokenFor(undefined, ['admin']), []],
    [undefined, admin, null],
  ]) {
    const socket = await connect(t, wsUrl, { token });
    t.deepEqual(Object.keys(await refresh(socket, next)), ['error']);
    t.deepEqual(await rolesOn(socket), roles);
  }
});

test('a token in a ping before the ack signs nobody in', async (t) => {
  const socket = await openSocket(t, (await chat(t)).wsUrl);
  t.deepEqual(Object.keys(await refresh(socket, admin)), ['error']);
  socket.send({ type: 'connection_init' });
  await socket.next();
  t.is(await rolesOn(socket), null);
});

test('onRefresh sees the new user already set, and anything but a yes restores the old one', async (t) => {
  let verdict;
  async function onRefresh(session, user) {
    t.is(session.user, user);
    t.deepEqual(user.roles, ['admin']);
    session.setUser(userOf('ann', ['admin', 'extra']));
    return verdict();
  }
  const socket = await connect(t, (await chat(t, { socketInterceptors: [{ onRefresh }] })).wsUrl, {
    token: member,
  });
  for (const [refusal, error] of [
    [() => false, 'Forbidden'],
    [() => ConnectionStatus.reject('No.'), 'No.'],
    [() => Promise.reject(new GraphQLError('Never.')), 'Never.'],
    [() => Promise.reject(new Error('Inner.')), 'Unexpected error.'],
    [() => 'yes', 'Unexpected error.'],
  ]) {
    verdict = refusal;
    t.deepEqual(await refresh(socket, admin), { error });
    t.deepEqual(await rolesOn(socket), ['member']);
  }
  verdict = () => ConnectionStatus.accept();
  t.deepEqual(await refresh(socket, admin), { expiresAt: null });
  t.deepEqual(await rolesOn(socket), ['admin', 'extra']);
});

test('nothing runs as a user that onRefresh has yet to accept', async (t) => {
  const held = gate();
  const served = await chat(t, { socketInterceptors: [{ onRefresh: held.wait }] });
  const socket = await served.listen(member, 'subscription { said { secret } }');
  ping(socket, admin);
  socket.subscribe('q', '{ secret }');
  await held.reached;
  await served.say('hi');
  t.deepEqual((await heard(socket)).errors, ['AUTH_NOT_AUTHORIZED said.secret']);
  held.release(false);
  t.like(await socket.next(), { type: 'pong', payload: { error: 'Forbidden' } });
  t.deepEqual((await heard(socket)).errors, ['AUTH_NOT_AUTHORIZED secret']);
});

test('refreshes run one at a time, and each operation gets the token sent before it', async (t) => {
  const held = gate();
  const checked = [];
  const { wsUrl } = await chat(t, {
    async authenticate(token) {
      const user = authenticate(token);
      checked.push(user.roles[0]);
      if (user.roles[0] === 'first') await held.wait();
      return user;
    },
  });
  const socket = await connect(t, wsUrl, { token: member });
  for (const role of ['first', 'second']) {
    ping(socket, tokenFor('ann', [role]));
    socket.subscribe(role, '{ roles }');
  }
  t.deepEqual(await socket.drain(), []);
  t.deepEqual(checked, ['member', 'first']);
  held.release();
  const results = (await socket.take(6)).filter(({ type }) => type === 'next');
  t.deepEqual(
    results.map(({ id, payload }) => [id, ...payload.data.roles]),
    [
      ['first', 'first'],
      ['second', 'second'],
    ],
  );
  t.deepEqual(await rolesOn(socket), ['second']);
});

test('only so many refreshes may wait', async (t) => {
  const held = gate();
  const { wsUrl } = await chat(t, { socketInterceptors: [{ onRefresh: held.wait }] });
  const socket = await connect(t, wsUrl, { token: member });
  for (let i = 0; i < 17; i++) ping(socket, admin);
  t.regex((await socket.next()).payload.error, /Too many/);
  held.release();
  t.true((await socket.take(16)).every(({ payload }) => 'expiresAt' in payload));
});

test('a refresh that timed out stays refused when its hook accepts later', async (t) => {
  const held = gate();
  const { wsUrl } = await chat(t, {
    socketInterceptors: [{ onRefresh: held.wait }, { onRefresh: () => t.fail() }],
    limits: { executionTimeout: 20 },
  });
  const socket = await connect(t, wsUrl, { token: member });
  t.regex((await refresh(socket, admin)).error, /executionTimeout/);
  held.release(true);
  t.deepEqual(await rolesOn(socket), ['member']);
});

test('onRefresh may close the socket', async (t) => {
  const served = await chat(t, {
    socketInterceptors: [{ onRefresh: (session) => session.close(4000) }, { onRefresh: () => t.fail() }],
  });
  const socket = await served.listen(member);
  ping(socket, admin);
  t.is((await socket.closed).code, 4000);
  t.deepEqual(served.opened, ['said']);
  t.deepEqual(served.logs, []);
});
