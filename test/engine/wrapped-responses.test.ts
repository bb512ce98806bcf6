import { EventEmitter, once } from 'node:events';
import { IncomingMessage, ServerResponse } from 'node:http';
import { connect, constants, createServer as createHttp2Server } from 'node:http2';
import { Socket } from 'node:net';
import { text } from 'node:stream/consumers';
import { gunzipSync } from 'node:zlib';
import serverlessExpress from '@codegenie/serverless-express';
import test from 'ava';
import compression from 'compression';
import express from 'express';
import serverless from 'serverless-http';
import { open, send, settled, SSE } from '../http/fixture.js';
import { gate, until } from '../support/server.js';
import { create, host, SAID } from './fixture.js';

const ECHO = 'query ($value: Any) { run(value: $value) }';
/** Around each size at which a response is written in another way. */
const VALUES = ['plain', ...[1, 2000, 9000, 100_000].map((count) => 'é抹🍫'.repeat(count))];
const echoOf = (value) => ({ query: ECHO, variables: { value } });

function gatewayEvent(body, headers = {}) {
  return {
    version: '2.0',
    rawPath: '/graphql',
    rawQueryString: '',
    headers: { 'content-type': 'application/json', ...headers },
    requestContext: { http: { method: 'POST', path: '/graphql', sourceIp: '127.0.0.1' } },
    body: JSON.stringify(body),
    isBase64Encoded: false,
  };
}

const adapters = {
  'serverless-http': (app) => serverless(app),
  '@codegenie/serverless-express': (app) => serverlessExpress({ app }),
};
const apps = {
  'the bare handler': (handler) => handler,
  Express: (handler) => express().all('/graphql', handler),
  'express.json()': (handler) =>
    express()
      .use(express.json({ limit: '10mb' }))
      .all('/graphql', handler),
};

for (const [adapterName, adapt] of Object.entries(adapters)) {
  for (const [appName, toApp] of Object.entries(apps)) {
    test(`${adapterName} gives the bytes of a socket, with ${appName}`, async (t) => {
      t.timeout(20_000);
      const invoke = adapt(toApp(create(t).server.handler));
      for (const value of VALUES) {
        const json = JSON.stringify({ data: { run: value } });
        t.true((await invoke(gatewayEvent(echoOf(value)), {})).body === json);
        const { body } = await invoke(gatewayEvent(echoOf(value), { accept: SSE }), {});
        t.true(body === `:\n\nevent: next\ndata: ${json}\n\nevent: complete\ndata:\n\n`);
      }
    });
  }

  test(`${adapterName} passes a zipped result on, and leaves nothing for close to wait for`, async (t) => {
    t.timeout(20_000);
    const { server } = create(t, { compression: true });
    const event = gatewayEvent(echoOf(VALUES[4]), { 'accept-encoding': 'gzip' });
    const { body } = await adapt(server.handler)(event, {});
    t.true(JSON.parse(gunzipSync(Buffer.from(body, 'base64'))).data.run === VALUES[4]);
    await server.close({ timeout: 600_000 });
  });

  test(`${adapterName} is answered when the Content-Length is not that of the body it hands over`, async (t) => {
    t.timeout(20_000);
    const event = gatewayEvent(echoOf('é'), { 'content-length': '999' });
    t.is((await adapt(create(t).server.handler)(event, {})).body, '{"data":{"run":"é"}}');
  });
}

/** As loggers do, it passes on only the chunk, and returns what `returned` makes of the result. */
function logger(logged, returned = () => undefined) {
  return (_, res, next) => {
    const chunks = [];
    const { write, end } = res;
    res.write = (chunk) => {
      chunks.push(chunk);
      return returned(write.call(res, chunk));
    };
    res.end = (chunk) => {
      if (chunk) chunks.push(chunk);
      logged.push(chunks);
      end.call(res, chunk);
    };
    next();
  };
}

const stacks = {
  'a logger': (logged) => [logger(logged)],
  'a logger over compression': (logged) => [compression(), logger(logged)],
  'compression over a logger': (logged) => [logger([], (result) => result), compression(), logger(logged)],
};

for (const [name, stack] of Object.entries(stacks)) {
  test(`${name} sees and passes on the right bytes`, async (t) => {
    const logged = [];
    const { origin } = await host(t, express().use(stack(logged), create(t).server.handler));
    for (const value of VALUES) {
      const json = JSON.stringify({ data: { run: value } });
      const { bytes, headers } = await send(origin, echoOf(value), { 'accept-encoding': 'gzip' });
      t.true(String(headers['content-encoding'] ? gunzipSync(bytes) : bytes) === json);
      const chunks = logged.at(-1);
      t.true(chunks.every((chunk) => typeof chunk === 'string' || Buffer.isBuffer(chunk)));
      t.true(String(Buffer.concat(chunks.map((chunk) => Buffer.from(chunk)))) === json);
    }
  });
}

const writeResults = { 'its result': (result) => result, nothing: () => undefined, true: () => true };

for (const [name, returned] of Object.entries(writeResults)) {
  test(`a stream keeps to its reader's pace under a write that returns ${name}`, async (t) => {
    const { server, seen } = create(t);
    const app = express().use(logger([], returned), server.handler);
    const response = await open((await host(t, app)).origin, 'subscription { flood }');
    t.teardown(() => response.destroy());
    await until(() => seen.pulled > 0);
    const pulled = await settled(() => Math.min(seen.pulled, 5000));
    t.true(pulled < 5000);
    response.resume();
    await until(() => seen.pulled > pulled + 100);
  });
}

test('a body is read from a request that the host has set to give text', async (t) => {
  const { server } = create(t);
  const { origin } = await host(t, (req, res) => server.handler(req.setEncoding('utf8'), res));
  t.deepEqual((await send(origin, echoOf('é抹'))).body, { data: { run: 'é抹' } });
});

test('a response that will never have a socket is written at once', async (t) => {
  t.timeout(20_000);
  const req = Object.assign(new IncomingMessage(new Socket()), { method: 'GET', url: '/?query={hello}' });
  const ends = new EventEmitter();
  const res = Object.assign(new ServerResponse(req), { end: (body) => ends.emit('body', String(body)) });
  const ended = once(ends, 'body');
  create(t).server.handler(req, res);
  t.deepEqual(await ended, ['{"data":{"hello":"world"}}']);
});

async function http2Host(t, listener) {
  const http = createHttp2Server(listener).listen(0, '127.0.0.1');
  await once(http, 'listening');
  const session = connect(`http://127.0.0.1:${http.address().port}`);
  t.teardown(() => (session.destroy(), http.close()));
  function request(body, method = 'POST') {
    const target = method === 'GET' ? `/?${new URLSearchParams(body)}` : '/';
    const stream = session.request({
      ':method': method,
      ':path': target,
      'content-type': 'application/json',
    });
    if (method === 'POST') stream.end(JSON.stringify(body));
    return stream.on('error', () => {});
  }
  return { session, request };
}

const departures = {
  'cancels its stream': (stream) => stream.close(constants.NGHTTP2_CANCEL),
  'closes its stream': (stream) => stream.close(),
  'drops its connection': (_, session) => session.destroy(),
};

for (const [name, leave] of Object.entries(departures)) {
  for (const method of ['GET', 'POST']) {
    test(`an HTTP/2 client that ${name} during the middleware leaves no subscription (${method})`, async (t) => {
      const { server } = create(t);
      const [arrived, handled] = [gate(), gate()];
      const { session, request } = await http2Host(t, async (req, res) => {
        if (method === 'POST') req.body = await text(req);
        res.on('close', () => setImmediate(() => handled.release(server.handler(req, res))));
        arrived.release();
      });
      const stream = request({ query: SAID }, method);
      await arrived.wait();
      leave(stream, session);
      await handled.wait();
      t.is(server.stats().operationsStarted, 0);
    });
  }

  test(`an HTTP/2 client that ${name} ends its running subscription`, async (t) => {
    const { server } = create(t);
    const { session, request } = await http2Host(t, server.handler);
    const stream = request({ query: SAID }).resume();
    await until(() => server.stats().subscriptions === 1);
    leave(stream, session);
    await until(() => server.stats().operations === 0);
    t.is(server.stats().subscriptions, 0);
  });
}

test('HTTP/2 carries results of every size', async (t) => {
  const { request } = await http2Host(t, create(t).server.handler);
  for (const value of VALUES) t.true(JSON.parse(await text(request(echoOf(value)))).data.run === value);
});
