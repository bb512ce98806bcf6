import zlib from 'node:zlib';
import test from 'ava';
import { ask } from '../socket/fixture.js';
import { connect } from '../support/socket.js';
import { parts, PLAIN, send, start, withParams } from './fixture.js';

const ECHO = 'query ($text: String) { echo(text: $text) }';
const WORLD = { data: { hello: 'world' } };
const listOf = (count) => JSON.stringify({ list: Array(count).fill(1) });

const transports = {
  POST: async (_, { url }, params) => (await send(url, params)).body,
  GET: async (_, { url }, params) => (await send(withParams(url, params))).body,
  batch: async (_, { url }, params) => parts((await send(url, [params])).text)[0],
  async socket(t, { wsUrl }, params) {
    const { failed, ...result } = await ask(await connect(t, wsUrl), params);
    return failed ? { errors: failed } : result;
  },
};

for (const [name, transport] of Object.entries(transports)) {
  test(`${name}: variables and extensions may be JSON text, or blank`, async (t) => {
    const served = await start(t, { batching: true, documents: { stored: ECHO } });
    const run = (params) => transport(t, served, params);
    const extensions = '{"persistedQuery":{"version":1,"sha256Hash":"stored"}}';
    t.deepEqual(await run({ variables: '{"text":"é"}', extensions }), { data: { echo: 'é' } });
    for (const blank of ['', ' \n', 'null', '{}'])
      t.deepEqual(await run({ query: ECHO, variables: blank, extensions: blank }), { data: { echo: null } });
  });

  test(`${name}: JSON text is held to the input limits`, async (t) => {
    const served = await start(t, { batching: true, limits: { maxInputValues: 50, maxInputDepth: 4 } });
    const deep = (depth) => `{"a":${'['.repeat(depth)}${']'.repeat(depth)}}`;
    for (const params of [
      { variables: listOf(60) },
      { extensions: listOf(60) },
      { variables: listOf(30), extensions: listOf(30) },
      { variables: deep(6) },
      { variables: deep(30) },
    ]) {
      const { errors } = await transport(t, served, { query: '{ hello }', ...params });
      t.is(errors[0].extensions.code, 'LIMIT_EXCEEDED');
    }
  });

  test(`${name}: a client's own request id does not keep its query from running`, async (t) => {
    const served = await start(t, { batching: true, documents: { 1: '{ echo(text: "stored") }' } });
    for (const id of [1, 0, 1.5, true, {}])
      t.deepEqual(await transport(t, served, { query: '{ hello }', id }), WORLD);
    t.deepEqual(await transport(t, served, { id: 1 }), { data: { echo: 'stored' } });
  });
}

test('the JSON texts of a batch share one limit', async (t) => {
  const { url } = await start(t, { batching: true, limits: { maxInputValues: 50 } });
  const item = { query: '{ hello }', variables: listOf(30) };
  const { body } = await send(url, [item, item], { accept: PLAIN });
  t.like(body, [WORLD, { errors: [{ extensions: { code: 'LIMIT_EXCEEDED' } }] }]);
});

const codings = [
  ['br', zlib.brotliCompressSync],
  ['deflate', zlib.deflateSync],
  ['Deflate', zlib.deflateRawSync],
  ['identity, gzip', zlib.gzipSync],
  ...(zlib.zstdCompressSync ? [['zstd', zlib.zstdCompressSync]] : []),
];

for (const [coding, compress] of codings) {
  test(`a body in "${coding}" is read, under maxRequestBytes`, async (t) => {
    const { url } = await start(t, { limits: { maxRequestBytes: 1000 } });
    const headers = { 'content-encoding': coding };
    const body = (size) => compress('{"query":"{hello}"}'.padEnd(size));
    t.deepEqual((await send(url, body(1000), headers)).body, WORLD);
    t.like(await send(url, body(1001), headers), { status: 413 });
    const { status, error } = await send(url, Buffer.alloc(20, 0xff), headers);
    t.deepEqual([status, /not valid/.test(error.message)], [400, true]);
  });
}

test('an unknown coding gets 415, which names those that are understood', async (t) => {
  const { url } = await start(t);
  for (const coding of ['compress', 'constructor', 'gzip, gzip']) {
    const { status, error } = await send(url, '{ hello }', { 'content-encoding': coding });
    t.deepEqual([status, /gzip, deflate, br/.test(error.message)], [415, true]);
  }
});

for (const [path, other] of [
  ['/graphql', '/graphql/'],
  ['/api/', '/api'],
]) {
  test(`${other} is ${path}, on every transport`, async (t) => {
    const { url } = await start(t, { path });
    const slashed = new URL(other, url).href;
    t.deepEqual((await send(slashed, '{ hello }')).body, WORLD);
    t.deepEqual((await send(`${slashed}?query={hello}`)).body, WORLD);
    t.deepEqual(await ask(await connect(t, slashed.replace('http', 'ws')), '{ hello }'), WORLD);
    t.like(await send(new URL('/health/', url)), { status: 200 });
  });
}
