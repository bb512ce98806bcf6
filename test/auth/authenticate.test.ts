import { inspect } from 'node:util';
import test from 'ava';
import { GraphQLError } from 'graphql';
import { jwt } from '../../lib/index.js';
import { post, until } from '../support/server.js';
import { connect, openSocket } from '../support/socket.js';
import { secret, sign, startKeyServer } from '../support/tokens.js';
import { chat, refresh, tokenFor, userOf } from './chat.js';
import { bearer, brief, httpRequests, resultOf, run } from './transports.js';

const ann = tokenFor('ann');
const ME = { query: '{ me }' };

async function closeCode(t, wsUrl, payload, options = {}) {
  const socket = await openSocket(t, wsUrl, options);
  socket.send({ type: 'connection_init', payload });
  const { code } = await socket.closed;
  t.deepEqual(socket.inbox, []);
  return code;
}

test('a token is found wherever clients put it, with or without Bearer', async (t) => {
  const { url, wsUrl } = await chat(t);
  for (const token of [ann, `Bearer ${ann}`, `bearer  ${ann}`]) {
    const headers = { AUTHORIZATION: token };
    t.is((await post(url, ME, headers)).body.data.me, 'ann');
    t.is((await run(await connect(t, wsUrl, undefined, { headers }), ME)).data.me, 'ann');
    for (const payload of [{ authorization: token }, headers, { headers }, { token }, { authToken: token }]) {
      t.is((await run(await connect(t, wsUrl, payload), ME)).data.me, 'ann');
    }
  }
});

test('no token means anonymous, and authenticate is not asked', async (t) => {
  const { url, wsUrl } = await chat(t, { authenticate: () => t.fail() });
  t.is((await post(url, ME)).body.data.me, null);
  for (const payload of [undefined, { token: null }, { authorization: '' }, { headers: 1 }]) {
    t.is((await run(await connect(t, wsUrl, payload), ME)).data.me, null);
  }
});

test("the payload's token wins over the upgrade's, good or bad", async (t) => {
  const { wsUrl } = await chat(t);
  t.is((await run(await connect(t, wsUrl, { token: ann }, { headers: bearer('bad') }), ME)).data.me, 'ann');
  t.is(await closeCode(t, wsUrl, { token: 'bad' }, { headers: bearer(ann) }), 4403);
  t.is(await closeCode(t, wsUrl, {}, { headers: bearer('bad') }), 4403);
});

test('a bad token is refused on every transport, before any interceptor', async (t) => {
  const { url, wsUrl } = await chat(t, {
    httpInterceptors: [{ onCreate: () => t.fail() }],
    socketInterceptors: [{ onConnect: () => t.fail() }],
  });
  for (const [name, request] of Object.entries(httpRequests)) {
    const response = await request(url, 'bad', ME);
    t.is(response.status, 401, name);
    t.is(response.headers.get('www-authenticate'), 'Bearer');
    t.deepEqual(brief(await resultOf(response)), { errors: ['AUTH_NOT_AUTHENTICATED'] });
  }
  t.is((await post(url, ME, { ...bearer('bad'), accept: 'application/json' })).status, 401);
  for (const token of ['bad', 0, false, [ann], {}]) t.is(await closeCode(t, wsUrl, { token }), 4403);
  t.is(await closeCode(t, wsUrl, { token: 'bad' }, { msgpack: true }), 4403);
});

test('"Bearer" with nothing after it is refused, and authenticate is not asked', async (t) => {
  const { url, wsUrl } = await chat(t, { authenticate: () => userOf('anyone') });
  t.is((await post(url, ME, { authorization: 'Bearer ' })).status, 401);
  for (const token of ['Bearer ', ' ']) t.is(await closeCode(t, wsUrl, { token }), 4403);
});

test('whatever is not a living user refuses the token', async (t) => {
  let found;
  const { url } = await chat(t, { authenticate: async () => found });
  const malformed = [{ roles: 'admin' }, { id: 7 }, { expiresAt: '2099' }, { expiresAt: NaN }];
  class Expired {
    get expiresAt() {
      return 1;
    }
  }
  for (found of [undefined, null, false, true, 'ann', ...malformed, { expiresAt: 1 }, new Expired()]) {
    t.is((await post(url, ME, bearer('x'))).status, 401, inspect(found));
  }
  found = { id: 'ann' };
  t.deepEqual((await post(url, '{ me roles }', bearer('x'))).body, { data: { me: 'ann', roles: [] } });
});

test("only a GraphQLError's message reaches the client", async (t) => {
  const { url } = await chat(t, {
    authenticate: (token) =>
      Promise.reject(token === 'a' ? new GraphQLError('Banned.') : new Error('Inner.')),
  });
  t.is((await post(url, ME, bearer('a'))).body.errors[0].message, 'Banned.');
  t.is((await post(url, ME, bearer('b'))).body.errors[0].message, 'The token is not valid.');
});

test('JWKS: keys are fetched and rotated, and an outage is 503 or 1013', async (t) => {
  const keys = await startKeyServer();
  t.teardown(keys.close);
  const { url, wsUrl } = await chat(t, { authenticate: jwt({ jwksUrl: keys.url }) });
  const first = await keys.sign({ sub: 'ann' });
  const socket = await connect(t, wsUrl, { token: first });

  await keys.rotate();
  keys.respond = (response) => response.writeHead(500).end();
  const second = await keys.sign({ sub: 'ann' });
  const [response, code, pong] = await Promise.all([
    post(url, ME, { ...bearer(second), accept: 'application/json' }),
    closeCode(t, wsUrl, { token: second }),
    refresh(socket, second),
  ]);
  t.is(response.status, 503);
  t.deepEqual(brief(response.body), { errors: ['AUTH_UNAVAILABLE'] });
  t.is(code, 1013);
  t.regex(pong.error, /unavailable/);
  t.is((await post(url, ME, bearer(first))).body.data.me, 'ann');

  keys.respond = undefined;
  await until(async () => (await post(url, ME, bearer(second))).status === 200);
  t.deepEqual(await refresh(socket, second), { expiresAt: null });
  t.is((await post(url, ME, bearer(await sign({ sub: 'ann' })))).status, 401);
});

test('no token reaches the log, however it fails', async (t) => {
  const verify = jwt({ secret });
  const token = await sign({ sub: 'ann' });
  const unavailable = { extensions: { code: 'AUTH_UNAVAILABLE' } };
  const crash = () => Promise.reject(new Error('A broken hook.'));
  let attempt = verify;
  const { url, wsUrl, logs } = await chat(t, {
    authenticate: (given) => attempt(given),
    socketInterceptors: [{ onRefresh: crash, onPing: crash }],
    httpInterceptors: [{ onCreate: crash }],
  });
  const socket = await connect(t, wsUrl, { token }, { headers: bearer(token) });
  await post(url, ME, bearer(token));
  await refresh(socket, token);
  for (attempt of [
    (given) => verify(`${given}x`),
    (given) => given,
    (given) => ({ roles: given }),
    (given) => Promise.reject(new Error(given)),
    (given) => Promise.reject(new GraphQLError(given, unavailable)),
  ]) {
    await post(url, ME, bearer(token));
    await closeCode(t, wsUrl, { token });
    await refresh(socket, token);
  }
  t.true(logs.length > 0);
  t.false(inspect(logs, { depth: null, showHidden: true }).includes(token.split('.')[2]));
});
