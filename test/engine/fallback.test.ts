import { AsyncLocalStorage } from 'node:async_hooks';
import { Agent } from 'node:http';
import { text as readAll } from 'node:stream/consumers';
import { dial, filler, follow, head, open, send, settled, start } from '../http/fixture.js';
import { gate, until } from '../support/server.js';
import { connect } from '../support/socket.js';
import { testOn, WORLD } from './fixture.js';

const test = testOn('uws', 'node');

async function startWith(t, fallback, options = {}) {
  const started = await start(t, { fallback, ...options });
  return { ...started, origin: new URL(started.url).origin };
}

test('it gets every other path as a Request, and its Response is sent as it is', async (t) => {
  const { origin, url, wsUrl } = await startWith(t, async (request) => {
    const seen = [request.method, request.url, request.headers.get('x-a'), await request.text()];
    return Response.json(seen, {
      status: 201,
      headers: [
        ['set-cookie', 'a=1'],
        ['set-cookie', 'b=2'],
      ],
    });
  });
  const body = filler(300_000);
  const put = await send(`${origin}//a/%20b?c=d`, Buffer.from(body), { 'x-a': 'é.' }, { method: 'PUT' });
  t.like(put, {
    status: 201,
    headers: { 'set-cookie': ['a=1', 'b=2'], 'content-length': String(put.bytes.length) },
  });
  t.deepEqual([...put.body.slice(0, 2), put.body[3] === body], ['PUT', `${origin}//a/%20b?c=d`, true]);
  for (const path of ['/', '/graphql/below'])
    t.deepEqual((await send(origin + path, undefined, { 'x-a': 'b' })).body, ['GET', origin + path, 'b', '']);
  t.deepEqual((await send(url, '{ hello }')).body, WORLD);
  t.deepEqual((await send(`${origin}/health`)).body, { status: 'ok' });
  await t.notThrowsAsync(connect(t, wsUrl));
  await t.throwsAsync(connect(t, `${origin.replace('http', 'ws')}/other`), { message: /201/ });
});

test('responses without a body leave their connection fit for use', async (t) => {
  const responses = {
    '/none': () => new Response(null, { status: 204 }),
    '/moved': () => Response.redirect('http://app.example/', 302),
    '/text': () => new Response('text', { headers: { 'content-length': '4' } }),
  };
  const { origin } = await startWith(t, ({ url }) => responses[new URL(url).pathname]());
  const agent = new Agent({ keepAlive: true, maxSockets: 1 });
  t.teardown(() => agent.destroy());
  const ask = (path, method) => send(origin + path, undefined, {}, { agent, method });
  t.like(await ask('/none', 'DELETE'), { status: 204 });
  t.like(await ask('/moved', 'POST'), { status: 302, headers: { location: 'http://app.example/' } });
  t.like(await ask('/text', 'HEAD'), { text: '', headers: { 'content-length': '4' } });
  t.like(await ask('/text', 'GET'), { text: 'text' });
});

test('its body is held to maxRequestBytes', async (t) => {
  let calls = 0;
  const { origin } = await startWith(t, () => new Response(String(++calls)), {
    limits: { maxRequestBytes: 100 },
  });
  for (const headers of [{}, { 'transfer-encoding': 'chunked' }]) {
    t.like(await send(origin, Buffer.alloc(100), headers), { status: 200 });
    const { status, text } = await send(origin, Buffer.alloc(101), headers);
    t.deepEqual([status, /maxRequestBytes/.test(text)], [413, true]);
  }
  t.is(calls, 2);
});

const failures = {
  throws: () => JSON.parse('a secret'),
  rejects: () => Promise.reject(new Error('a secret')),
  'returns nothing': () => {},
  'returns a network error': () => Response.error(),
  'sets a control character': () => new Response('', { headers: { a: 'a\x01b' } }),
  'has a broken body': () =>
    new Response(new ReadableStream({ pull: (stream) => stream.error(new Error('a secret')) })),
};

for (const [title, fallback] of Object.entries(failures)) {
  test(`one that ${title} is a logged 500`, async (t) => {
    const { origin, logs } = await startWith(t, fallback);
    t.like(await send(origin), { status: 500, text: 'Internal Server Error' });
    t.deepEqual(
      logs.map(({ message }) => message),
      ['"fallback" failed.'],
    );
  });
}

test('a Host header cannot change the path that it sees', async (t) => {
  const { port } = await startWith(t, () => t.fail());
  const client = await dial(t, port);
  client.socket.write(head('GET', '/public', { host: 'a/admin?' }));
  await client.sees('malformed');
  t.regex(client.text, /^HTTP\/1.1 400 /);
});

test('a stream is pulled no faster than its client reads, and is cancelled when it leaves', async (t) => {
  const seen = { pulled: 0, cancelled: false };
  const line = (n) => `${n}\n`.padStart(50_000);
  const source = {
    pull: (stream) => stream.enqueue(Buffer.from(line(++seen.pulled))),
    cancel: () => (seen.cancelled = true),
  };
  const { origin } = await startWith(
    t,
    ({ signal }) => ((seen.signal = signal), new Response(new ReadableStream(source))),
  );
  const response = await open(origin);
  const stalledAt = await settled(() => seen.pulled);
  t.true(stalledAt < 600);
  let text = '';
  for await (const chunk of response) if ((text += chunk).length > (stalledAt + 50) * 50_000) break;
  t.true(
    text
      .split('\n')
      .slice(0, -1)
      .every((number, index) => Number(number) === index + 1),
  );
  await until(() => seen.cancelled && seen.signal.aborted);
});

test('a client that stalls is cut off, whether the response is whole or a stream', async (t) => {
  const large = Buffer.alloc(24_000_000);
  for (const body of [large, new ReadableStream({ pull: (stream) => stream.enqueue(large) })]) {
    const { origin, server } = await startWith(t, () => new Response(body), {
      limits: { stallTimeout: 200 },
    });
    const response = await open(origin);
    await until(() => server.stats().slowConsumers === 1);
    await t.throwsAsync(readAll(response));
  }
});

test('a stream that breaks is cut off, so that it does not pass for whole', async (t) => {
  let stream;
  const start = (controller) => (stream = controller).enqueue(Buffer.from('first'));
  const { origin, logs } = await startWith(t, () => new Response(new ReadableStream({ start })));
  const response = await open(origin);
  const reader = follow(t, response);
  await reader.sees('first');
  stream.error(new Error('Broken.'));
  await reader.closed;
  t.deepEqual([response.complete, logs[0].err.message], [false, 'Broken.']);
});

test('each call starts in a clean async context', async (t) => {
  const storage = new AsyncLocalStorage();
  const { origin } = await startWith(t, () => {
    const response = new Response(String(storage.getStore()));
    storage.enterWith('left over');
    return response;
  });
  const agent = new Agent({ keepAlive: true });
  t.teardown(() => agent.destroy());
  for (let i = 0; i < 2; i++) t.is((await send(origin, undefined, {}, { agent })).text, 'undefined');
});

test('a drain waits for it, and subscribers get what it publishes', async (t) => {
  const hold = gate();
  const large = filler(12_000_000);
  const { origin, url, server, say } = await startWith(t, async () => {
    await hold.wait();
    await say('last');
    return new Response(large);
  });
  const stream = follow(t, await open(url, 'subscription { said }'));
  const response = open(origin);
  await hold.reached;
  const closed = server.close({ timeout: 600_000 });
  setTimeout(hold.release, 50);
  await stream.closed;
  t.true((await readAll(await response)) === large);
  t.regex(stream.text, /last/);
  await closed;
});

test("at close's time-out it is cut off, and its signal aborts", async (t) => {
  const hold = gate();
  let signal;
  const { origin, server } = await startWith(t, (request) => (({ signal } = request), hold.wait()));
  const cut = t.throwsAsync(send(origin));
  await hold.reached;
  await Promise.all([server.close({ timeout: 0 }), cut]);
  t.true(signal.aborted);
});
