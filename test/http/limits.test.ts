import { gzipSync } from 'node:zlib';
import test from 'ava';
import { pack } from 'msgpackr';
import { gate } from '../support/server.js';
import { dial, GRAPHQL, head, MSGPACK, parts, PLAIN, send, start } from './fixture.js';

const MIB = 1024 * 1024;
const HELLO = { query: '{ hello }' };
const GZIP = { 'content-encoding': 'gzip' };
const padded = (size) => Buffer.from(JSON.stringify(HELLO).padEnd(size));

test('maxRequestBytes counts to the byte, whether the body is plain, chunked or zipped', async (t) => {
  const { url } = await start(t, { limits: { maxRequestBytes: 1000 } });
  for (const [encode, headers] of [
    [padded],
    [padded, { 'transfer-encoding': 'chunked' }],
    [(size) => gzipSync(padded(size)), GZIP],
  ]) {
    t.like(await send(url, encode(1000), headers), { status: 200 });
    for (const accept of [GRAPHQL, PLAIN]) {
      const { status, error } = await send(url, encode(1001), { accept, ...headers });
      t.deepEqual([status, error.code], [413, 'LIMIT_EXCEEDED']);
      t.regex(error.message, /maxRequestBytes/);
    }
  }
});

test('a body is refused as soon as it is known to be too large', async (t) => {
  const { port } = await start(t, { limits: { maxRequestBytes: 100 } });
  const openings = [
    head('POST', '/graphql', { 'content-type': PLAIN, 'content-length': 101 }),
    `${head('POST', '/graphql', { 'content-type': PLAIN, 'transfer-encoding': 'chunked' })}65\r\n${' '.repeat(101)}\r\n`,
  ];
  for (const opening of openings) {
    const client = await dial(t, port);
    client.socket.write(opening);
    await client.sees('maxRequestBytes');
    t.regex(client.text, /^HTTP\/1.1 413 /);
  }
});

test.serial('gzip bombs are refused, and many at once do not add up in memory', async (t) => {
  const { url } = await start(t);
  const bomb = Buffer.concat(Array(32).fill(gzipSync(Buffer.alloc(MIB, ' '))));
  const before = process.memoryUsage().arrayBuffers;
  let peak = 0;
  const watch = setInterval(() => {
    globalThis.gc({ type: 'minor' });
    peak = Math.max(peak, process.memoryUsage().arrayBuffers - before);
  }, 10);
  t.teardown(() => clearInterval(watch));
  const responses = await Promise.all(Array.from({ length: 40 }, () => send(url, bomb, GZIP)));
  t.deepEqual(new Set(responses.map(({ status }) => status)), new Set([413]));
  // Unzipped side by side, they would hold 320 MiB.
  t.true(peak < 160 * MIB, `${peak / MIB} MiB`);
  t.like(await send(url, gzipSync(padded(100)), GZIP), { status: 200 });
});

test('maxBatchSize holds for both kinds, before any item runs', async (t) => {
  const { url, seen } = await start(t, { batching: true, limits: { maxBatchSize: 2 } });
  const item = { query: 'mutation A { add(text: "a") }' };
  for (const [target, body] of [
    [url, [item, item, item]],
    [`${url}?batchOperations=[A,A,A]`, item],
  ]) {
    const { status, error } = await send(target, body);
    t.deepEqual([status, error.code], [400, 'LIMIT_EXCEEDED']);
    t.regex(error.message, /maxBatchSize/);
  }
  t.deepEqual(seen.added, []);
  t.is(parts((await send(url, [item, item])).text).length, 2);
});

test('input limits hold for JSON, MessagePack and the URL', async (t) => {
  const { url } = await start(t, { limits: { maxInputValues: 20 } });
  const variables = { list: Array(30).fill(1) };
  const responses = [
    await send(url, { ...HELLO, variables }),
    await send(url, pack({ ...HELLO, variables }), { 'content-type': MSGPACK }),
    await send(`${url}?query={hello}&variables=${JSON.stringify(variables)}`),
  ];
  for (const response of responses) t.like(response, { status: 400, error: { code: 'LIMIT_EXCEEDED' } });
});

test('executionTimeout answers for a resolver that does not, and aborts its signal', async (t) => {
  const { url, seen } = await start(t, { batching: true, limits: { executionTimeout: 50 } });
  const { status, body, error } = await send(url, '{ held }');
  t.deepEqual(
    [status, body.data, error.code, seen.signals[0].aborted],
    [200, null, 'EXECUTION_TIMEOUT', true],
  );
  t.regex(error.message, /executionTimeout/);
  const [first, second] = parts((await send(url, [{ query: '{ held }' }, HELLO])).text);
  t.deepEqual([first, second], [body, { data: { hello: 'world' } }]);
});

test('executionTimeout also bounds authenticate, onCreate and documents', async (t) => {
  const { wait } = gate();
  for (const options of [
    { authenticate: wait },
    { httpInterceptors: [{ onCreate: wait }] },
    { documents: wait },
  ]) {
    const { url } = await start(t, { limits: { executionTimeout: 20 }, ...options });
    const headers = options.authenticate && { authorization: 'Bearer a' };
    t.like(await send(url, { id: 'a' }, headers), { status: 500, error: { code: 'EXECUTION_TIMEOUT' } });
  }
});
