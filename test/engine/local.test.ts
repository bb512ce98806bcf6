import { AsyncLocalStorage } from 'node:async_hooks';
import test from 'ava';
import { authenticate, settled } from '../http/fixture.js';
import { until } from '../support/server.js';
import { create, SAID, WORLD } from './fixture.js';

const codeOf = ({ errors }) => errors[0].extensions.code;

async function collect(results) {
  const all = [];
  for await (const result of results) all.push(result);
  return all;
}

test('an @authorize field is tested with a user, or with a token', async (t) => {
  const { server } = create(t, { authenticate });
  const ask = (request) => server.execute({ query: '{ secret }', ...request });
  const allowed = { data: { secret: 'cacao' } };
  t.deepEqual(await ask({ user: { roles: ['admin'] } }), allowed);
  t.deepEqual(await ask({ headers: { Authorization: 'Bearer admin' } }), allowed);
  t.is(codeOf(await ask({ user: { id: 'ana' } })), 'AUTH_NOT_AUTHORIZED');
  for (const stranger of [
    {},
    { headers: new Headers({ authorization: 'bad' }) },
    { user: null, headers: { authorization: 'admin' } },
    { user: { roles: ['admin'], expiresAt: 1 } },
  ]) {
    t.is(codeOf(await ask(stranger)), 'AUTH_NOT_AUTHENTICATED');
  }
});

test('a subscription is live when it resolves, and leaving its loop frees it', async (t) => {
  const { server, say } = create(t, { httpInterceptors: [{ onCreate: () => new Promise(setImmediate) }] });
  const results = await server.subscribe({ query: SAID });
  for (const event of ['{"a"}', 2]) await say(event);
  t.deepEqual((await results.next()).value, { data: { said: '{"a"}' } });
  for await (const result of results) {
    t.deepEqual(result, { data: { said: 2 } });
    break;
  }
  t.like(server.stats(), { subscriptions: 0, operations: 0 });
});

test('return settles a next that is waiting', async (t) => {
  const results = await create(t).server.subscribe({ query: SAID });
  const [waiting] = await Promise.all([results.next(), results.return()]);
  t.true(waiting.done);
});

test('a refusal, or the result of a query, is the only result', async (t) => {
  const { server } = create(t, { authenticate, responseFormatter: { indent: true } });
  const all = async (request) => collect(await server.subscribe(request));
  t.deepEqual(await all({ query: '{ hello }' }), [WORLD]);
  for (const [request, code] of [
    [{ query: 'subscription { secret }' }, 'AUTH_NOT_AUTHENTICATED'],
    [{ query: SAID, headers: { authorization: 'bad' } }, 'AUTH_NOT_AUTHENTICATED'],
    [{ query: 'subscription { nope }' }, 'GRAPHQL_VALIDATION_FAILED'],
    [{}, 'BAD_REQUEST'],
  ]) {
    t.deepEqual((await all(request)).map(codeOf), [code]);
  }
});

test('values pass through JSON both ways, under the limits, and errors are masked', async (t) => {
  const { server } = create(t, { limits: { maxInputValues: 20, maxRequestBytes: 1000 } });
  const run = (value) =>
    server.execute({ query: 'query ($value: Any) { run(value: $value) }', variables: { value } });
  t.deepEqual(await run({ at: new Date(0) }), { data: { run: { at: '1970-01-01T00:00:00.000Z' } } });
  for (const value of [Array(30).fill(1), 'x'.repeat(1000)]) t.is(codeOf(await run(value)), 'LIMIT_EXCEEDED');
  const failing = create(t, { run: () => Promise.reject(new Error('A detail.')) }).server;
  t.like(await failing.execute({ query: '{ run }' }), { errors: [{ message: 'Unexpected error.' }] });
});

test("interceptors and requireAuthorization run, and another request's headers can be passed on", async (t) => {
  const { server } = create(t, {
    compression: true,
    requireAuthorization: true,
    httpInterceptors: [
      { onCreate: ({ headers }, request) => headers.cookie && request.setUser({ id: headers.cookie }) },
    ],
    run: ({ user }) => user.id.repeat(1000),
  });
  t.is(codeOf(await server.execute({ query: '{ run }' })), 'AUTH_NOT_AUTHENTICATED');
  const headers = {
    cookie: 'ana',
    accept: 'text/html',
    'accept-encoding': 'gzip',
    'content-type': 'text/plain',
    other: undefined,
  };
  t.deepEqual(await server.execute({ query: '{ run }', headers }), { data: { run: 'ana'.repeat(1000) } });
});

test('a status that has no body takes nothing from the result', async (t) => {
  for (const status of [204, 406]) {
    const { server } = create(t, { responseFormatter: { statusCode: () => status } });
    t.deepEqual(await server.execute({ query: '{ hello }' }), WORLD);
  }
});

test("a caller's mistake is named", async (t) => {
  const { server } = create(t);
  for (const [request, message] of [
    ['{ hello }', /"request"/],
    [{ qeury: '{ hello }' }, /"request.qeury"/],
    [{ query: {} }, /"request.query"/],
    [{ query: '{ hello }', headers: { a: 1 } }, /"request.headers.a"/],
    [{ query: '{ hello }', user: { roles: 'admin' } }, /"roles"/],
    [{ query: '{ hello }', user: '' }, /user must be/],
  ]) {
    await t.throwsAsync(server.execute(request), { instanceOf: TypeError, message });
  }
  t.regex((await server.execute({ query: SAID })).errors[0].message, /server\.subscribe/);
});

test("each operation starts in its caller's async context, and leaves nothing in it", async (t) => {
  const storage = new AsyncLocalStorage();
  const { server } = create(t, {
    authenticate: async (token) => authenticate(token),
    run() {
      const store = storage.getStore();
      storage.enterWith('left over');
      return store;
    },
  });
  const ask = (name, headers) =>
    storage.run(name, async () => [
      (await server.execute({ query: '{ run }', headers })).data.run,
      storage.getStore(),
    ]);
  t.deepEqual(await Promise.all([ask('a'), ask('b', { authorization: 'b' })]), [
    ['a', 'a'],
    ['b', 'b'],
  ]);
});

test('a generator is pulled no faster than its results are read', async (t) => {
  const { server, seen } = create(t);
  const results = await server.subscribe({ query: 'subscription { flood }' });
  t.true((await settled(() => seen.pulled)) < 50);
  for (let n = 1; n <= 100; n++) t.is(Number((await results.next()).value.data.flood), n);
});

test('a reader that falls too far behind gets a gapless start, and is then told', async (t) => {
  const { server, say } = create(t, { limits: { maxBufferedBytes: 10_000 } });
  const results = await server.subscribe({ query: SAID });
  for (let n = 1; n <= 100; n++) await say(String(n).padEnd(10_000));
  await until(() => server.stats().slowConsumers === 1);
  const all = await collect(results);
  t.is(codeOf(all.pop()), 'SUBSCRIPTION_OVERFLOW');
  t.true(all.length > 0 && all.every(({ data }, index) => Number(data.said) === index + 1));
});

test('disconnectUser ends a subscription', async (t) => {
  const { server } = create(t);
  const results = await server.subscribe({ query: SAID, user: { id: 'ana' } });
  await server.disconnectUser('ana');
  t.deepEqual((await collect(results)).map(codeOf), ['AUTH_NOT_AUTHENTICATED']);
});

test('close lets a query answer, tells subscriptions, and refuses what comes later', async (t) => {
  const { server, hold, say } = create(t);
  const results = await server.subscribe({ query: SAID });
  const held = server.execute({ query: '{ held }' });
  const closed = server.close({ timeout: 600_000 });
  t.is(codeOf(await server.execute({ query: '{ hello }' })), 'SERVER_CLOSING');
  await say('last');
  hold.release('done');
  await closed;
  t.deepEqual(await held, { data: { held: 'done' } });
  t.like(await collect(results), [
    { data: { said: 'last' } },
    { errors: [{ extensions: { code: 'SERVER_CLOSING' } }] },
  ]);
});

test("what outlasts close's time-out is aborted, and its caller is told", async (t) => {
  const { server, seen } = create(t);
  const [result] = await Promise.all([server.execute({ query: '{ held }' }), server.close({ timeout: 0 })]);
  t.deepEqual([codeOf(result), seen.signals[0].aborted], ['SERVER_CLOSING', true]);
});
