import { AsyncLocalStorage } from 'node:async_hooks';
import { gzipSync } from 'node:zlib';
import test from 'ava';
import express from 'express';
import { pack } from 'msgpackr';
import { dial, filler, follow, head, MSGPACK, open, send, SSE } from '../http/fixture.js';
import { gate, until } from '../support/server.js';
import { create, host, SAID, WORLD } from './fixture.js';

async function mount(t, middleware, options = {}) {
  const created = create(t, options);
  const hosted = await host(t, express().use(middleware).use('/api', created.server.handler));
  return { ...created, ...hosted, url: `${hosted.origin}/api` };
}

const anyType = { type: '*/*', limit: '10mb' };
const parsers = {
  'no parser': (_, __, next) => next(),
  'a parser that only sets body': (req, _, next) => ((req.body = {}), setTimeout(next, 10)),
  'express.json()': express.json({ limit: '10mb' }),
  'express.text()': express.text(anyType),
  'express.raw()': express.raw(anyType),
};

for (const [name, parser] of Object.entries(parsers)) {
  test(`behind ${name}, bodies are read and held to the limits`, async (t) => {
    const limits = { maxInputValues: 50, maxRequestBytes: 100_000 };
    const { url } = await mount(t, parser, { batching: true, limits });
    const zipped = (text) => send(url, gzipSync(text), { 'content-encoding': 'gzip' });
    t.deepEqual((await send(url, '{ run(value: "抹茶") }')).body, { data: { run: '抹茶' } });
    t.deepEqual((await zipped('{"query":"{hello}"}')).body, WORLD);
    t.deepEqual((await send(url, [{ query: '{ hello }' }], { accept: 'application/json' })).body, [WORLD]);
    t.like(await send(url, Buffer.alloc(0)), { status: 400 });
    t.like(await zipped(`{"query":"${' '.repeat(100_000)}"}`), { status: 413 });
    for (const value of [`[${Array(60).fill(1)}]`, '['.repeat(20_000) + ']'.repeat(20_000)]) {
      const body = Buffer.from(`{"query":"{hello}","variables":{"value":${value}}}`);
      t.like(await send(url, body), { status: 400, error: { code: 'LIMIT_EXCEEDED' } });
    }
  });
}

test('what express.json() leaves alone is still read, and a form that the host has parsed is still refused', async (t) => {
  const { url } = await mount(t, [express.json(), express.urlencoded()]);
  t.deepEqual((await send(url, pack({ query: '{ hello }' }), { 'content-type': MSGPACK })).body, WORLD);
  const form = { 'content-type': 'application/x-www-form-urlencoded' };
  t.like(await send(url, Buffer.from('query=mutation{run}'), form), { status: 415 });
});

test('a body that the host has read and dropped is a logged 500', async (t) => {
  const { url, logs } = await mount(t, (req, _, next) => req.on('end', next).resume());
  t.like(await send(url, '{ hello }'), { status: 500 });
  t.regex(logs[0].err.message, /req\.body/);
});

test("the host's headers stay, its cookies add to ours, and interceptors see the whole URL", async (t) => {
  const onCreate = (http) => http.setHeader('Set-Cookie', ['b=2', `url=${http.url}`]);
  const { url } = await mount(
    t,
    (_, res, next) => (
      res.set({ 'X-Host': 'yes', 'Set-Cookie': 'a=1', Vary: 'Origin' }).type('html'),
      next()
    ),
    { httpInterceptors: [{ onCreate }] },
  );
  t.like((await send(`${url}?query={hello}`)).headers, {
    'x-host': 'yes',
    'set-cookie': ['a=1', 'b=2', 'url=/api?query={hello}'],
    vary: 'Origin, Accept',
    'content-type': 'application/graphql-response+json; charset=utf-8',
  });
});

test("an operation starts in its caller's async context", async (t) => {
  const storage = new AsyncLocalStorage();
  const { url } = await mount(t, (req, _, next) => storage.run(req.headers.name, next), {
    run: () => storage.getStore(),
  });
  const ask = async (name) => (await send(url, '{ run }', { name })).body.data.run;
  t.deepEqual(await Promise.all([ask('a'), ask('b')]), ['a', 'b']);
});

test('a client that has left during the middleware starts nothing', async (t) => {
  const [arrived, handled] = [gate(), gate()];
  const { port, server } = await mount(t, (_, res, next) => {
    res.on('close', () => handled.release(next()));
    arrived.release();
  });
  const { socket } = await dial(t, port);
  socket.write(head('GET', '/api?query=subscription{said}'));
  await arrived.wait();
  socket.destroy();
  await handled.wait();
  t.is(server.stats().operationsStarted, 0);
});

test('a host that answers by itself, as on a time-out, does no harm', async (t) => {
  const responses = [];
  const { url, hold, say, server, logs } = await mount(t, (_, res, next) => (responses.push(res), next()));
  const stream = follow(t, await open(url, SAID));
  const held = send(url, '{ held }');
  await hold.reached;
  responses[0].end();
  responses[1].sendStatus(504);
  hold.release('late');
  await Promise.all([say(filler(100_000)), stream.closed]);
  t.like(await held, { status: 504 });
  await until(() => server.stats().operations === 0);
  t.deepEqual(logs, []);
});

test("close drains what the handler started, and leaves the host's server open", async (t) => {
  const { server, hold } = create(t);
  const { origin } = await host(t, (req, res) =>
    req.url === '/own' ? res.end('own') : server.handler(req, res),
  );
  t.like(await send(`${origin}/health`), { status: 200 });
  const stream = follow(t, await open(origin, SAID, { accept: SSE }));
  const held = send(origin, '{ held }');
  await hold.reached;
  const closed = server.close({ timeout: 600_000 });
  hold.release('done');
  await Promise.all([closed, stream.closed]);
  t.deepEqual((await held).body, { data: { held: 'done' } });
  t.like(
    [await send(origin, '{ hello }'), await send(`${origin}/health`)],
    [{ status: 503 }, { status: 503 }],
  );
  t.is((await send(`${origin}/own`)).text, 'own');
});
