import { setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import { testOn } from '../engine/fixture.js';
import { until } from '../support/server.js';
import { dial, head, rawPost, send, SSE, start } from './fixture.js';

const HELLO = head('GET', '/graphql?query={hello}');
const WORLD = '{"data":{"hello":"world"}}';

test('pipelined requests are answered in order', async (t) => {
  const { port } = await start(t);
  const client = await dial(t, port);
  client.socket.write(
    head('GET', '/graphql?query={a:hello}') +
      rawPost('{"query":"{b:hello}"}') +
      rawPost('{') +
      head('GET', '/graphql?query={c:hello}', { accept: SSE }) +
      HELLO,
  );
  await client.sees(WORLD);
  t.deepEqual(client.text.match(/(?<=HTTP\/1.1 )\d+|\w+(?=":"world")/g), [
    '200',
    'a',
    '200',
    'b',
    '400',
    '200',
    'c',
    '200',
    'hello',
  ]);
});

testOn('node')(
  'a request pipelined behind one that is still running waits its turn, or leaves with its client',
  async (t) => {
    const { port, hold, seen, server } = await start(t);
    const [staying, leaving] = [await dial(t, port), await dial(t, port)];
    const held = head('GET', '/graphql?query={held}');
    staying.socket.write(held + HELLO);
    leaving.socket.write(held + head('GET', '/graphql?query=subscription{said}'));
    await until(() => seen.signals.length === 2);
    leaving.socket.destroy();
    await until(() => server.stats().operations === 1);
    hold.release('first');
    await staying.sees(WORLD);
    t.regex(staying.text, /first.*world/s);
    t.is(server.stats().operationsStarted, 3);
  },
);

test("a POST that offers to upgrade to HTTP/2, as Java's client does, is answered", async (t) => {
  const { url } = await start(t);
  const headers = { connection: 'Upgrade, HTTP2-Settings', upgrade: 'h2c', 'http2-settings': 'AAMAAABk' };
  t.is((await send(url, '{ hello }', headers)).text, WORLD);
});

testOn('uws')(
  'a request pipelined behind one that is still running closes the connection, and gets no wrong answer',
  async (t) => {
    const { port, hold, seen, logs, server } = await start(t);
    const client = await dial(t, port);
    client.socket.write(head('GET', '/graphql?query={held}'));
    await hold.reached;
    client.socket.write(rawPost(JSON.stringify({ query: 'mutation { add(text: "a") }' })));
    await client.closed;
    t.true(seen.signals[0].aborted);
    t.deepEqual([client.text, seen.added, logs, server.stats().operations], ['', [], [], 0]);
  },
);

const bodiless = {
  'a preflight': [head('OPTIONS', '/graphql'), 204],
  'the 204 that stops an EventSource': [
    head('GET', '/graphql?query={hello}', { 'last-event-id': 'end' }),
    204,
  ],
  'a large result that statusCode made a 304': [head('GET', '/graphql?query={big(size:50000)}'), 304],
  'a refused HEAD': [head('HEAD', '/graphql?query={hello}'), 405],
  'HEAD /health': [head('HEAD', '/health'), 200],
};

for (const [title, [request, status]] of Object.entries(bodiless)) {
  test(`${title} has no body or length, and leaves its connection fit for use`, async (t) => {
    const { port } = await start(t, {
      responseFormatter: { statusCode: ({ data }) => (data.big ? 304 : undefined) },
    });
    const client = await dial(t, port);
    client.socket.write(request);
    await client.sees('\r\n\r\n');
    t.notRegex(client.text, /content-length/i);
    client.socket.write(HELLO);
    await client.sees(WORLD);
    const [first, second] = client.text.split('\r\n\r\n');
    t.true(first.startsWith(`HTTP/1.1 ${status} `));
    t.true(second.startsWith('HTTP/1.1 200 '));
  });
}

test('a connection serves on after a body that was refused before it had arrived', async (t) => {
  const { port } = await start(t, { limits: { maxRequestBytes: 100 } });
  const client = await dial(t, port);
  const request = rawPost(' '.repeat(200));
  client.socket.write(request.slice(0, -150));
  await client.sees('maxRequestBytes');
  client.socket.write(request.slice(-150) + HELLO);
  await client.sees(WORLD);
  t.deepEqual(client.text.match(/HTTP\/1.1 \d+/g), ['HTTP/1.1 413', 'HTTP/1.1 200']);
});

test('a connection serves on after a stream, and closes after one if it was asked to', async (t) => {
  const { port } = await start(t);
  const client = await dial(t, port);
  const target = '/graphql?query=subscription{count(to:1)}';
  client.socket.write(head('GET', target));
  await client.sees('\r\n0\r\n\r\n');
  client.socket.write(head('GET', target, { connection: 'close' }));
  await client.closed;
  t.is(client.text.match(/event: complete\ndata:\n\n\r\n0\r\n\r\n/g).length, 2);
});

for (const expect of ['100-continue', '100-Continue']) {
  test(`Expect: ${expect} is answered once, and then the request`, async (t) => {
    const { port } = await start(t);
    const client = await dial(t, port);
    for (const [query, status, end] of [
      ['{hello}', 200, WORLD],
      ['{nope}', 400, '}}]}'],
      ['{big(size:50000)}', 200, '"}}'],
      ['subscription{count(to:1)}', 200, '\r\n0\r\n\r\n'],
    ]) {
      const body = JSON.stringify({ query });
      client.text = '';
      client.socket.write(rawPost(body, { expect }).slice(0, -body.length));
      await client.sees('100 Continue\r\n\r\n');
      client.socket.write(body);
      await until(() => client.text.endsWith(end));
      t.regex(
        client.text,
        new RegExp(`^HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 ${status} [\\w ]+\r\n[\\w-]+: `),
      );
    }
  });
}

testOn('node')('the node engine announces 72 seconds', async (t) => {
  const { url } = await start(t);
  t.is((await send(url, '{ hello }', { connection: 'keep-alive' })).headers['keep-alive'], 'timeout=72');
});

testOn('uws', 'node')('an idle connection lasts as long as Keep-Alive says', async (t) => {
  const { port } = await start(t, { keepAliveTimeout: 2900 });
  const client = await dial(t, port);
  for (const request of [
    head('GET', '/health'),
    head('GET', '/graphql?query=subscription{count(to:1)}'),
    HELLO,
  ]) {
    client.text = '';
    client.socket.write(request);
    await until(() => /(\}|\r\n0\r\n\r\n)$/.test(client.text));
    t.is(client.text.match(/^keep-alive: timeout=\d+\r$/gim).length, 1);
  }
  await sleep(/timeout=(\d+)/.exec(client.text)[1] * 1000);
  client.socket.write(head('GET', '/graphql?query={late:hello}'));
  await client.sees('"late"');
});

test('headers and URLs may be well over 4 KB', async (t) => {
  const cookies = [];
  const { url } = await start(t, {
    httpInterceptors: [{ onCreate: ({ headers }) => cookies.push(headers.cookie) }],
  });
  const text = 'a'.repeat(12_000);
  const { body } = await send(`${url}?query={echo(text:"${text}")}`, undefined, { cookie: text });
  t.deepEqual([body, cookies], [{ data: { echo: text } }, [text]]);
});
