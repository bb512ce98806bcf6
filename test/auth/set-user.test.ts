import test from 'ava';
import { gate, post } from '../support/server.js';
import { connect, openSocket } from '../support/socket.js';
import { chat, heard, tokenFor, userOf } from './chat.js';
import { bearer, brief, run } from './transports.js';

const admin = tokenFor('ann', ['admin', 'member']);
const VIEWER = 'subscription { said { viewer } }';

/** A server that hands out the session of its latest socket. */
async function withSession(t, options = {}, hooks = {}) {
  const onConnect = (session) => void (served.session = session);
  const served = await chat(t, { ...options, socketInterceptors: [{ onConnect, ...hooks }] });
  return served;
}

test('request.setUser is the user of resolvers and of @authorize, for that operation alone', async (t) => {
  const hook = async (_, request) => {
    if (request.extensions) request.setUser(request.extensions.user);
  };
  const { url, wsUrl } = await chat(t, {
    httpInterceptors: [{ onCreate: hook }],
    socketInterceptors: [{ onRequest: hook }],
  });
  const socket = await connect(t, wsUrl, { token: admin });
  for (const ask of [
    (params) => run(socket, params),
    async (params) => (await post(url, params, bearer(admin))).body,
  ]) {
    const as = async (user) => brief(await ask({ query: '{ me secret }', extensions: { user } }));
    t.deepEqual(await as(userOf('bob', ['admin'])), { data: { me: 'bob', secret: 'secret' } });
    t.deepEqual((await as(userOf('gus'))).errors, ['AUTH_NOT_AUTHORIZED secret']);
    t.deepEqual((await as(null)).errors, ['AUTH_NOT_AUTHENTICATED secret']);
    t.deepEqual(await as({ roles: 'no admin' }), { errors: ['INTERNAL_SERVER_ERROR'] });
    t.deepEqual(await ask({ query: '{ me }' }), { data: { me: 'ann' } });
  }
});

test('session.setUser in onRequest counts for that operation and the next', async (t) => {
  const onRequest = (session, { extensions }) => void (extensions && session.setUser(extensions.user));
  const socket = await connect(t, (await withSession(t, {}, { onRequest })).wsUrl);
  t.is((await run(socket, { query: '{ me }', extensions: { user: userOf('bob') } })).data.me, 'bob');
  t.is((await run(socket, '{ me }')).data.me, 'bob');
});

test('session.setUser reaches running subscriptions', async (t) => {
  const served = await withSession(t);
  const socket = await served.listen(admin, 'subscription { members { viewer } }');
  served.session.setUser(userOf('bob', ['member']));
  await served.say('hi');
  t.deepEqual(await heard(socket), { data: { members: { viewer: 'bob' } } });
  served.session.setUser(null);
  t.deepEqual(await heard(socket), { errors: ['AUTH_NOT_AUTHENTICATED members'] });
});

test('a sign-out under requireAuthorization answers, then closes the socket', async (t) => {
  const served = await chat(t, { requireAuthorization: true });
  const socket = await served.listen(admin);
  socket.subscribe('m', 'mutation { signOut }');
  socket.subscribe('q', '{ me }');
  t.is((await socket.closed).code, 4403);
  t.deepEqual(socket.inbox, [
    { id: 'm', type: 'next', payload: { data: { signOut: true } } },
    { id: 'm', type: 'complete' },
  ]);
});

test("nothing runs as a user from session.setUser while the endpoint's policy is deciding", async (t) => {
  for (const allowed of [true, false]) {
    const held = gate();
    const policies = { Entry: ({ user }) => user.id === 'ann' || held.wait() };
    const served = await withSession(t, { requireAuthorization: { policy: 'Entry' }, policies });
    const socket = await served.listen(admin, VIEWER);
    served.session.setUser(userOf('bob'));
    await served.say('hi');
    socket.subscribe('q', '{ me }');
    t.deepEqual(await socket.drain(), []);
    held.release(allowed);
    if (allowed) t.is((await socket.take(3)).filter(({ payload }) => payload?.data).length, 2);
    else t.is((await socket.closed).code, 4403);
    t.false(socket.inbox.some(({ type }) => type === 'next'));
  }
});

test("a user that is set while the endpoint's policy decides on another is checked too", async (t) => {
  const held = gate();
  const policies = { Entry: ({ user }) => user.id === 'ann' && held.wait() };
  const served = await withSession(t, { requireAuthorization: { policy: 'Entry' }, policies });
  const socket = await openSocket(t, served.wsUrl);
  socket.send({ type: 'connection_init', payload: { token: admin } });
  await held.reached;
  served.session.setUser(userOf('bob'));
  held.release(true);
  await t.throwsAsync(socket.next(), { message: /4403/ });
});

test('a sign-out during a refresh holds, whatever onRefresh says', async (t) => {
  for (const verdict of [true, false]) {
    const held = gate();
    const served = await withSession(t, {}, { onRefresh: held.wait });
    const socket = await served.listen(admin, VIEWER);
    socket.send({ type: 'ping', payload: { token: admin } });
    await held.reached;
    served.session.setUser(null);
    await served.say('hi');
    t.deepEqual(await heard(socket), { data: { said: { viewer: null } } });
    held.release(verdict);
    t.deepEqual((await socket.next()).payload, { error: 'Forbidden' });
    t.deepEqual(await run(socket, '{ me }'), { data: { me: null } });
  }
});
