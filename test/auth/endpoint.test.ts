import test from 'ava';
import { post } from '../support/server.js';
import { connect, openSocket } from '../support/socket.js';
import { chat, refresh, tokenFor, userOf } from './chat.js';
import { bearer, brief, httpRequests, resultOf, run } from './transports.js';

const staff = tokenFor('ann', ['staff']);
const guest = tokenFor('gus');
const ME = { query: '{ me }' };
const policies = { Staff: async ({ user, context }) => context.user === user && user.id === 'ann' };

for (const requireAuthorization of [{ roles: ['staff', 'boss'] }, { policy: 'Staff' }]) {
  const name = `requireAuthorization by ${Object.keys(requireAuthorization)[0]}`;

  test(`${name} guards every kind of HTTP request`, async (t) => {
    const { url, opened } = await chat(t, { requireAuthorization, policies });
    for (const [transport, request] of Object.entries(httpRequests)) {
      for (const query of ['{ me }', '{ __typename }', '{ no such', 'subscription { said { text } }']) {
        t.is((await request(url, undefined, { query })).status, 401, transport);
      }
      const response = await request(url, guest, ME);
      t.is(response.status, 403, transport);
      t.deepEqual(brief(await resultOf(response)), { errors: ['AUTH_NOT_AUTHORIZED'] });
      t.deepEqual(await resultOf(await request(url, staff, ME)), { data: { me: 'ann' } });
    }
    t.is((await post(url, ME, { accept: 'application/json' })).status, 401);
    t.deepEqual(opened, []);
  });

  test(`${name} guards sockets once onConnect has run`, async (t) => {
    const seen = [];
    const socketInterceptors = [{ onConnect: ({ user }) => void seen.push(user?.id) }];
    const { wsUrl } = await chat(t, { requireAuthorization, policies, socketInterceptors });
    for (const [token, msgpack] of [
      [undefined, false],
      [guest, true],
    ]) {
      const socket = await openSocket(t, wsUrl, { msgpack });
      socket.send({ type: 'connection_init', payload: { token } });
      t.is((await socket.closed).code, 4403);
      t.deepEqual(socket.inbox, []);
    }
    t.deepEqual(await run(await connect(t, wsUrl, { token: staff }), ME), { data: { me: 'ann' } });
    t.deepEqual(seen, [undefined, 'gus', 'ann']);
  });

  test(`${name} guards the IDE and the SDL`, async (t) => {
    const { url } = await chat(t, { requireAuthorization, policies });
    for (const page of ['', '?sdl']) {
      const status = async (token) =>
        (await fetch(url + page, { headers: { accept: 'text/html', ...bearer(token) } })).status;
      t.deepEqual(
        await Promise.all([undefined, 'bad', guest, staff].map(status)),
        [401, 401, 403, 200],
        page,
      );
    }
    t.is((await fetch(`${url}?ide=graphiql.js`)).status, 401);
  });
}

test("ide: 'public' opens the page and nothing else; health and preflights stay open", async (t) => {
  const { url } = await chat(t, { requireAuthorization: true, ide: 'public' });
  const headers = { accept: 'text/html' };
  t.is((await fetch(url, { headers })).status, 200);
  t.is((await fetch(`${url}?sdl&ide`, { headers })).status, 401);
  t.is((await fetch(`${url}?query={me}`, { headers: { accept: 'text/html,*/*' } })).status, 401);
  t.is((await fetch(new URL('/health', url))).status, 200);
  t.is((await fetch(url, { method: 'OPTIONS' })).status, 204);
});

test('a user that onCreate or onConnect sets counts', async (t) => {
  const signIn = async ({ headers }, target) =>
    void (headers.cookie && target.setUser(userOf(headers.cookie)));
  const { url, wsUrl } = await chat(t, {
    requireAuthorization: true,
    httpInterceptors: [{ onCreate: signIn }],
    socketInterceptors: [{ onConnect: (session) => signIn(session, session) }],
  });
  const headers = { cookie: 'ann' };
  t.deepEqual((await post(url, ME, headers)).body, { data: { me: 'ann' } });
  t.is((await fetch(`${url}?sdl`, { headers })).status, 200);
  t.deepEqual(await run(await connect(t, wsUrl, {}, { headers }), ME), { data: { me: 'ann' } });
  t.is((await post(url, ME)).status, 401);
});

test('each item of a batch, and each operation with a user of its own, is checked', async (t) => {
  const signOut = (_, request) => void (request.extensions?.signOut && request.setUser(null));
  const { url, wsUrl } = await chat(t, {
    requireAuthorization: true,
    httpInterceptors: [{ onCreate: signOut }],
    socketInterceptors: [{ onRequest: signOut }],
  });
  const signedOut = { ...ME, extensions: { signOut: true } };
  const refused = { errors: ['AUTH_NOT_AUTHENTICATED'] };
  const accept = 'application/json';
  const { body } = await post(url, [ME, signedOut], { accept, ...bearer(staff) });
  t.deepEqual(body.map(brief), [{ data: { me: 'ann' } }, refused]);
  t.deepEqual(brief((await post(url, [7, ME], { accept })).body[1]), refused);
  t.deepEqual(brief(await run(await connect(t, wsUrl, { token: staff }), signedOut)), refused);
});

test('a refresh to a token that the endpoint refuses keeps the old user', async (t) => {
  const { wsUrl } = await chat(t, { requireAuthorization: { roles: ['staff'] } });
  const socket = await connect(t, wsUrl, { token: staff });
  t.deepEqual(await refresh(socket, tokenFor('ann')), { error: 'Forbidden' });
  t.deepEqual(await run(socket, '{ roles }'), { data: { roles: ['staff'] } });
});

test('an endpoint policy that is merely truthy denies, and one that throws refuses as an internal error', async (t) => {
  for (const [Staff, status, closeCode] of [
    [() => 1, 403, /4403/],
    [() => Promise.reject(new Error('broken')), 500, /4500/],
  ]) {
    const { url, wsUrl } = await chat(t, { requireAuthorization: { policy: 'Staff' }, policies: { Staff } });
    t.is((await post(url, ME, bearer(staff))).status, status);
    await t.throwsAsync(connect(t, wsUrl, { token: staff }), { message: closeCode });
  }
});
