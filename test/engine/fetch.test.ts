import { AsyncLocalStorage } from 'node:async_hooks';
import test from 'ava';
import { filler, settled } from '../http/fixture.js';
import { until } from '../support/server.js';
import { create, postRequest, SAID, WORLD } from './fixture.js';

test('fetch is bound, serves any path, and knows its own origin and /health', async (t) => {
  const { fetch } = create(t).server;
  t.deepEqual(await (await fetch(postRequest('{ hello }'))).json(), WORLD);
  t.deepEqual(await (await fetch(new Request('http://app.example/health'))).json(), { status: 'ok' });
  const preflight = (origin) =>
    fetch(new Request('https://app.example/', { method: 'OPTIONS', headers: { origin } }));
  t.deepEqual(
    [(await preflight('https://app.example')).status, (await preflight('https://other.example')).status],
    [204, 403],
  );
});

test('responses that are read later each have their own bytes', async (t) => {
  const { server } = create(t, { run: ({ headers }) => filler(Number(headers.size)) });
  const sizes = [10, 500_000, 20, 60_000, 70_000];
  const responses = [];
  for (const size of sizes) responses.push(await server.fetch(postRequest('{ run }', { headers: { size } })));
  for (const [index, response] of responses.entries())
    t.true((await response.json()).data.run === filler(sizes[index]));
});

test('aborting a request cancels it: before, during, and in the middle of a stream', async (t) => {
  const { server, hold, seen } = create(t);
  await t.throwsAsync(
    server.fetch(postRequest('{ held }', { signal: AbortSignal.abort(new Error('Left.')) })),
    {
      message: 'Left.',
    },
  );
  const controller = new AbortController();
  const { signal } = controller;
  const stream = await server.fetch(postRequest(SAID, { signal }));
  const held = server.fetch(postRequest('{ held }', { signal }));
  await hold.reached;
  globalThis.gc();
  controller.abort(new Error('Left.'));
  await t.throwsAsync(held, { message: 'Left.' });
  await t.throwsAsync(stream.text(), { message: 'Left.' });
  t.deepEqual([seen.signals.map(({ aborted }) => aborted), server.stats().operations], [[true], 0]);
});

test('a stream is made no faster than it is read, and cancelling it frees its source', async (t) => {
  const { server, seen } = create(t);
  const reader = (await server.fetch(postRequest('subscription { flood }'))).body.getReader();
  t.true((await settled(() => seen.pulled)) < 50);
  while (seen.pulled < 100) await reader.read();
  await reader.cancel();
  t.is(server.stats().subscriptions, 0);
});

test('an endless body is refused at the limit, and one that breaks rejects', async (t) => {
  const { server } = create(t, { limits: { maxRequestBytes: 1000 } });
  const send = (pull) =>
    server.fetch(postRequest('', { body: new ReadableStream({ pull }), duplex: 'half' }));
  t.is((await send((controller) => controller.enqueue(new Uint8Array(100)))).status, 413);
  await t.throwsAsync(
    send((controller) => controller.error(new Error('Broken.'))),
    { message: 'Broken.' },
  );
});

test('a body that the host has used up is a logged 500', async (t) => {
  const { server, logs } = create(t);
  const request = postRequest('{ hello }');
  await request.text();
  t.is((await server.fetch(request)).status, 500);
  t.regex(logs[0].err.message, /has been read/);
});

test("an operation starts in its caller's async context", async (t) => {
  const storage = new AsyncLocalStorage();
  const { server } = create(t, { run: () => storage.getStore() });
  const ask = async (name) =>
    (await (await storage.run(name, server.fetch, postRequest('{ run }'))).json()).data.run;
  t.deepEqual(await Promise.all([ask('a'), ask('b')]), ['a', 'b']);
});

test('close ends streams with no complete, and cuts off what is late', async (t) => {
  const { server } = create(t);
  const stream = await server.fetch(postRequest(SAID));
  const cut = t.throwsAsync(server.fetch(postRequest('{ held }')), { message: /cut/ });
  await until(() => server.stats().operations === 2);
  await Promise.all([server.close({ timeout: 0 }), cut]);
  t.notRegex(await stream.text(), /complete/);
  t.is((await server.fetch(postRequest('{ hello }'))).status, 503);
});
