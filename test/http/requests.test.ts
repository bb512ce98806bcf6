import { gzipSync } from 'node:zlib';
import test from 'ava';
import { until } from '../support/server.js';
import { dial, head, PLAIN, rawPost, send, start, withParams } from './fixture.js';

const ECHO = 'query ($text: String) { echo(text: $text) }';
const echo = (text) => JSON.stringify({ query: ECHO, variables: { text } });
const TEXT = 'Añejo, 抹茶, قهوة ☕🫘';
const utf16 = Buffer.from(`\ufeff${echo(TEXT)}`, 'utf16le');

const readable = {
  'a Content-Type in capitals': [
    Buffer.from(echo(TEXT)),
    { 'content-type': 'Application/JSON; charset="UTF-8"' },
  ],
  'a byte-order mark': [Buffer.from(`\ufeff${echo(TEXT)}`)],
  'UTF-16LE with its mark': [utf16],
  'UTF-16BE with its mark': [Buffer.from(utf16).swap16()],
  'CRLF line ends': [Buffer.from(`${echo(TEXT).replace('{', '{\r\n')}\r\n`)],
  'a declared Latin-1': [
    Buffer.from(echo('Añejo'), 'latin1'),
    { 'content-type': `${PLAIN}; charset=ISO-8859-1` },
    'Añejo',
  ],
  gzip: [gzipSync(echo(TEXT)), { 'content-encoding': 'gzip' }],
  'gzip over UTF-16': [gzipSync(utf16), { 'content-encoding': 'GZIP' }],
  chunks: [Buffer.from(echo(TEXT)), { 'transfer-encoding': 'chunked' }],
  'a property that is not known': [{ query: ECHO, variables: { text: TEXT }, future: 1 }],
};

for (const [title, [body, headers, text = TEXT]] of Object.entries(readable)) {
  test(`a body with ${title} is read as the clean one`, async (t) => {
    const { url } = await start(t);
    t.like(await send(url, body, headers), { status: 200, body: { data: { echo: text } } });
  });
}

const unreadable = {
  'Latin-1 that is not declared': [Buffer.from(echo('Añejo'), 'latin1'), /not valid UTF-8/],
  'no gzip at all': [Buffer.from(echo('a')), /not valid gzip/, { 'content-encoding': 'gzip' }],
  'gzip that is cut short': [
    gzipSync(echo('a')).subarray(0, -6),
    /not valid gzip/,
    { 'content-encoding': 'gzip' },
  ],
  empty: [Buffer.alloc(0), /empty/],
  null: [null, /must be an object/],
  'an empty array': [[], /empty array/],
  'half of a JSON text': [Buffer.from('{"query":'), /JSON/],
  'variables as a list': [{ query: ECHO, variables: [7] }, /"variables"/],
  'without a query': [{ qeury: ECHO }, /no "query"/],
};

for (const [title, [body, cause, headers]] of Object.entries(unreadable)) {
  test(`a body that is ${title} gets 400 with the cause`, async (t) => {
    const { url, logs } = await start(t);
    for (const accept of ['*/*', PLAIN, 'text/event-stream']) {
      const { status, error } = await send(url, body, { accept, ...headers });
      t.deepEqual([status, error.code], [400, 'BAD_REQUEST']);
      t.regex(error.message, cause);
    }
    t.deepEqual(logs, []);
  });
}

test('what a form or a simple cross-site request can send gets 415, and nothing runs', async (t) => {
  const { url, seen } = await start(t);
  const types = [
    'text/plain; x=application/json',
    'text/plain',
    'application/x-www-form-urlencoded',
    'multipart/form-data; boundary=a',
    'application/graphql',
    '',
  ];
  for (const type of types) {
    t.like(
      await send(url, 'mutation { add(text: "a") }', { 'content-type': type, accept: PLAIN }),
      { status: 415 },
      type,
    );
  }
  t.like(await send(url, 'mutation { add(text: "a") }', { 'content-encoding': 'lzma' }), { status: 415 });
  t.deepEqual(seen.added, []);
});

test('two interleaved bodies, split inside a character, are each read whole behind an async interceptor', async (t) => {
  const { port, url } = await start(t, { httpInterceptors: [{ onCreate: () => new Promise(setImmediate) }] });
  const texts = ['€'.repeat(100_000), '抹'.repeat(100_000)];
  const requests = texts.map((text) => Buffer.from(rawPost(echo(text))));
  const clients = [await dial(t, port), await dial(t, port)];
  // Two of any three such cuts fall inside a character.
  for (let at = 0; at < requests[0].length; at += 50_000) {
    clients.forEach(({ socket }, i) => socket.write(requests[i].subarray(at, at + 50_000)));
    await send(url, '{ hello }');
  }
  for (const [i, client] of clients.entries()) {
    await client.sees('"}}');
    t.true(client.text.endsWith(`{"data":{"echo":"${texts[i]}"}}`));
  }
});

test('GET takes the parameters in the URL, and decodes them once', async (t) => {
  const { url } = await start(t);
  const empty = await send(`${url}?operationName=&variables=&extensions=&query={echo(text:"a+b%2Bc%2525")}`);
  t.deepEqual(empty.body, { data: { echo: 'a b+c%25' } });
  t.is(empty.headers.vary, 'Accept');
  const full = await send(withParams(url, { query: ECHO, variables: JSON.stringify({ text: TEXT }) }));
  t.deepEqual(full.body, { data: { echo: TEXT } });
  t.like(await send(withParams(url, { query: ECHO, variables: '{' }), undefined, { accept: PLAIN }), {
    status: 400,
  });
});

test('GET reads operationName=null as a name', async (t) => {
  const { url } = await start(t);
  const named = await send(
    withParams(url, { query: 'query null { hello } query B { me }', operationName: 'null' }),
  );
  t.deepEqual(named.body, { data: { hello: 'world' } });
  t.like(await send(withParams(url, { query: '{ hello }', operationName: 'null' })), { status: 400 });
});

test('GET runs no mutation, however it is named or answered', async (t) => {
  const query = 'query A { hello } mutation B { add(text: "a") }';
  const { url, seen } = await start(t, { documents: { both: query } });
  for (const accept of ['*/*', PLAIN, 'text/event-stream', 'multipart/mixed']) {
    for (const params of [{ query }, { id: 'both' }]) {
      const response = await send(withParams(url, { ...params, operationName: 'B' }), undefined, { accept });
      t.like(response, { status: 405, headers: { allow: 'POST' } });
    }
  }
  t.like(await send(withParams(url, { query, operationName: 'A' })), { status: 200 });
  t.deepEqual(seen.added, []);
});

test('other methods get 405 with Allow', async (t) => {
  const { url } = await start(t);
  for (const method of ['PUT', 'PATCH', 'DELETE', 'HEAD']) {
    t.like(await send(url, undefined, {}, { method }), {
      status: 405,
      headers: { allow: 'GET, POST, OPTIONS' },
    });
  }
});

test('a client that leaves mid-body starts nothing', async (t) => {
  const { port, url, seen, logs, server } = await start(t);
  const { socket, closed } = await dial(t, port);
  // What does arrive is a whole JSON text.
  socket.end(rawPost(JSON.stringify({ query: 'mutation { add(text: "a") }' }) + '  ').slice(0, -1));
  await closed;
  t.like(await send(url, '{ hello }'), { status: 200 });
  t.deepEqual([seen.added, logs, server.stats().operations], [[], [], 0]);
});

test('a client that leaves mid-resolver aborts its signal, and the late result is dropped', async (t) => {
  const { port, url, hold, seen, logs, server } = await start(t);
  const { socket } = await dial(t, port);
  socket.write(head('GET', '/graphql?query={held}'));
  await hold.reached;
  socket.destroy();
  await until(() => seen.signals[0].aborted);
  hold.release('late');
  t.like(await send(url, '{ hello }'), { status: 200 });
  t.deepEqual([logs, server.stats().operations], [[], 0]);
});
