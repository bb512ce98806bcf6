import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { test } from 'node:test';
import responseCachePlugin from '@apollo/server-plugin-response-cache';
import { ApolloServerPluginCacheControl } from '@apollo/server/plugin/cacheControl';
import { as, clientsOf, start, until } from './harness.js';

const BOOK = '{ book { title } }';
const byUser = async ({ contextValue }) => contextValue.user?.id ?? null;

test('cache control is on by default, and the header has the strictest hint', async (t) => {
  const { post, url } = await start(t, []);
  for (const [query, header] of [
    [BOOK, 'max-age=600, public'],
    ['{ book { price } }', 'max-age=60, public'],
    ['{ book { title } hinted(maxAge: 5) }', 'max-age=5, public'],
    ['{ me }', 'max-age=600, private'],
    ['{ book { title } echo(text: "") }', 'no-store'],
    ['{ broken }', 'no-store'],
    ['{ payroll }', 'no-store'],
  ]) {
    assert.equal((await post(query)).headers.get('cache-control'), header, query);
  }
  assert.equal((await fetch(`${url}?documentId=book`)).headers.get('cache-control'), 'max-age=600, public');
  const batch = await post([{ query: '{ me }' }, { query: BOOK }]);
  assert.equal(batch.headers.get('cache-control'), 'no-store');
});

test('a listed cache control plugin replaces the default one', async (t) => {
  const { post } = await start(t, [ApolloServerPluginCacheControl({ defaultMaxAge: 9 })]);
  assert.equal((await post('{ echo(text: "") }')).headers.get('cache-control'), 'max-age=9, public');
});

test('a resolver that sets a hint also serves events, which stay shared', async (t) => {
  const { stream, server, rename, calls } = await start(t, []);
  const viewers = ['ana', 'bo'].map((name) => stream('subscription { renamed { price } }', as(name))());
  await until(() => server.stats().subscriptions === 2);
  await rename('Mole');
  for (const result of await Promise.all(viewers))
    assert.deepEqual(result, { data: { renamed: { price: 7 } } });
  assert.deepEqual(calls, ['subscribe', 'subscribe', 'renamed']);
});

for (const transport of ['http', 'socket']) {
  test(`the response cache answers what the hints allow, over ${transport}`, async (t) => {
    const { [transport]: send, calls } = await start(t, [responseCachePlugin({ sessionId: byUser })]);
    for (let round = 0; round < 2; round++) {
      assert.deepEqual(await send(BOOK), { data: { book: { title: 'Cacao' } } });
      assert.deepEqual(await send('{ hinted(maxAge: 600) }'), { data: { hinted: 'hinted' } });
      assert.deepEqual(await send('{ me }', as('ana')), { data: { me: 'ana' } });
      assert.deepEqual(await send('{ me }', as('bo')), { data: { me: 'bo' } });
      await send('{ echo(text: "") }');
      await send('{ broken }');
    }
    assert.deepEqual(calls, ['book', 'hinted', 'me', 'me', 'echo', 'broken', 'echo', 'broken']);
  });

  test(`a cached response does not skip requireAuthorization, over ${transport}`, async (t) => {
    const options = { requireAuthorization: { roles: ['staff'] } };
    const { [transport]: send, calls } = await start(t, [responseCachePlugin()], options);
    for (let round = 0; round < 2; round++) assert.ok((await send(BOOK, as('boss'))).data);
    assert.deepEqual(calls, ['book']);
    for (const headers of [as('ana'), {}]) {
      const { data, errors } = await send(BOOK, headers);
      assert.equal(data, undefined);
      assert.match(String(errors.code ?? errors[0].extensions.code), /^(AUTH_NOT_AUTH|440[13]$)/);
    }
  });

  test(`a cache that is keyed by the user keeps @authorize, over ${transport}`, async (t) => {
    const { [transport]: send, calls } = await start(t, [responseCachePlugin({ extraCacheKeyData: byUser })]);
    for (let round = 0; round < 2; round++) {
      assert.deepEqual((await send('{ payroll }', as('boss'))).data, { payroll: 100 });
      assert.deepEqual((await send('{ payroll }', as('ana'))).data, { payroll: null });
    }
    assert.deepEqual(calls, ['payroll']);
  });
}

test("the application's cache serves all transports, and a hit has an Age", async (t) => {
  const entries = new Map();
  const cache = {
    get: async (key) => entries.get(key)?.value,
    set: async (key, value, { ttl }) => void entries.set(key, { value, ttl }),
    delete: async (key) => entries.delete(key),
  };
  const { socket, post, calls } = await start(t, [responseCachePlugin()], { adapter: { cache } });
  await socket(BOOK);
  const hit = await post({ documentId: 'book' });
  assert.deepEqual(await hit.json(), { data: { book: { title: 'Cacao' } } });
  assert.match(hit.headers.get('age'), /^\d+$/);
  assert.equal(hit.headers.get('cache-control'), 'max-age=600, public');
  assert.deepEqual(calls, ['book']);
  assert.deepEqual(
    [...entries.values()].map(({ ttl }) => ttl),
    [600],
  );
});

test('a live query is never answered from the cache, and stays shared', async (t) => {
  const { http, stream, rename, calls } = await start(t, [responseCachePlugin()]);
  const live = 'query @live { book { title } }';
  await http(live);
  const viewers = ['ana', 'bo'].map((name) => stream(live, as(name)));
  for (const next of viewers) assert.equal((await next()).data.book.title, 'Cacao');
  for (const title of ['Mole', 'Atole']) {
    calls.length = 0;
    await rename(title);
    for (const next of viewers) assert.equal((await next()).data.book.title, title);
    assert.deepEqual(calls, ['book']);
  }
});

test("the manual's program caches", async (t) => {
  const page = readFileSync('node_modules/molinillo/docs/apollo-plugins.md', 'utf8');
  writeFileSync('manual.js', /^\/\/ server\.js\n.*?(?=^```)/ms.exec(page)[0]);
  const child = spawn(process.execPath, ['manual.js'], {
    env: { ...process.env, PORT: '0' },
    stdio: ['ignore', 'pipe', 'inherit'],
    timeout: 60_000,
  });
  t.after(() => child.kill('SIGKILL'));
  const [url] = await Promise.race([once(createInterface(child.stdout), 'line'), once(child, 'exit')]);
  const { post, socket } = clientsOf(t, url);
  const first = await post('{ visits }');
  assert.equal(first.headers.get('cache-control'), 'max-age=60, public');
  assert.deepEqual(await first.json(), { data: { visits: 1 } });
  assert.deepEqual(await socket('{ visits }'), { data: { visits: 1 } });
});
