import { createHash } from 'node:crypto';
import test from 'ava';
import { connect } from '../support/socket.js';
import { parts, send, start, withParams } from './fixture.js';

const HELLO = '{ hello }';
const WORLD = { hello: 'world' };
const OTHER = '{ echo(text: "other") }';
const NOT_FOUND = 'PERSISTED_QUERY_NOT_FOUND';
const REQUIRED = 'PERSISTED_QUERY_REQUIRED';
const documents = { greeting: HELLO };

const sha256 = (text) => createHash('sha256').update(text).digest('hex');
const apollo = (sha256Hash) => ({ extensions: { persistedQuery: { version: 1, sha256Hash } } });

const transports = {
  POST: async (_, { url }, params) => (await send(url, params)).body,
  async GET(_, { url }, { extensions, ...params }) {
    return (await send(withParams(url, { ...params, extensions: JSON.stringify(extensions ?? {}) }))).body;
  },
  batch: async (_, { url }, params) => parts((await send(url, [params])).text)[0],
  async socket(t, { wsUrl }, params) {
    const socket = await connect(t, wsUrl);
    socket.subscribe('1', params);
    const { type, payload } = await socket.next();
    return type === 'error' ? { errors: payload } : payload;
  },
};

for (const [name, transport] of Object.entries(transports)) {
  /** `run` gives the data, or the error's code. */
  async function setUp(t, options) {
    const served = await start(t, { batching: true, ...options });
    async function run(params) {
      const { data, errors } = await transport(t, served, params);
      return data ?? errors[0].extensions.code;
    }
    return { run, logs: served.logs };
  }

  test(`${name}: a record or a function answers each way to name a document`, async (t) => {
    for (const store of [documents, async (id) => new Map(Object.entries(documents)).get(id) ?? null]) {
      const { run } = await setUp(t, { documents: store });
      for (const params of [
        { id: 'greeting' },
        { documentId: 'greeting' },
        apollo('greeting'),
        { id: 'greeting', query: '' },
      ]) {
        t.deepEqual(await run(params), WORLD);
      }
      for (const id of ['nope', '__proto__', 'constructor']) t.is(await run({ id }), NOT_FOUND);
      t.deepEqual(await run({ id: 'greeting', query: OTHER }), { echo: 'other' });
    }
  });

  test(`${name}: a store that fails is logged and masked`, async (t) => {
    for (const store of [() => Promise.reject(new Error('The store is down.')), () => Buffer.from(HELLO)]) {
      const { run, logs } = await setUp(t, { documents: store });
      t.deepEqual([await run({ id: 'a' }), logs.length], ['INTERNAL_SERVER_ERROR', 1]);
    }
  });

  test(`${name}: a document is learnt only if it is valid and its hash is true`, async (t) => {
    const { run } = await setUp(t, { automaticPersistedQueries: true });
    const hashed = apollo(sha256(HELLO));
    t.is(await run({ query: OTHER, ...hashed }), 'BAD_REQUEST');
    t.is(await run(hashed), NOT_FOUND);
    t.deepEqual(await run({ query: HELLO, ...hashed }), WORLD);
    t.deepEqual(await run(hashed), WORLD);
    const invalid = apollo(sha256('{ nope }'));
    t.is(await run({ query: '{ nope }', ...invalid }), 'GRAPHQL_VALIDATION_FAILED');
    t.is(await run(invalid), NOT_FOUND);
  });

  test(`${name}: nothing is learnt by default`, async (t) => {
    const { run } = await setUp(t, {});
    t.deepEqual(await run({ query: HELLO, ...apollo(sha256(HELLO)) }), WORLD);
    t.is(await run(apollo(sha256(HELLO))), 'PERSISTED_QUERY_NOT_SUPPORTED');
  });

  test(`${name}: onlyPersisted runs no other text, and learns nothing`, async (t) => {
    const { run } = await setUp(t, { documents, onlyPersisted: true, automaticPersistedQueries: true });
    t.deepEqual(await run({ id: 'greeting' }), WORLD);
    t.deepEqual(await run({ id: 'greeting', query: OTHER }), WORLD);
    t.is(await run({ query: OTHER }), REQUIRED);
    t.is(await run({ query: OTHER, ...apollo(sha256(OTHER)) }), REQUIRED);
    t.is(await run(apollo(sha256(OTHER))), NOT_FOUND);
  });

  test(`${name}: a stored document is still validated and authorized`, async (t) => {
    const { run } = await setUp(t, { documents: { stale: '{ nope }', secret: '{ secret }' } });
    t.is(await run({ id: 'stale' }), 'GRAPHQL_VALIDATION_FAILED');
    t.is(await run({ id: 'secret' }), 'AUTH_NOT_AUTHENTICATED');
  });
}

test('a subscription can be persisted', async (t) => {
  const { wsUrl } = await start(t, {
    onlyPersisted: true,
    documents: async () => 'subscription ($to: Int!) { count(to: $to) }',
  });
  const socket = await connect(t, wsUrl);
  socket.subscribe('1', { query: '', documentId: 'count', variables: { to: 1 } });
  t.like(await socket.take(2), [{ payload: { data: { count: 1 } } }, { type: 'complete' }]);
});

test('a hash that cannot be served is a 200 that no cache keeps, in the words that clients look for', async (t) => {
  const params = apollo(sha256(HELLO));
  for (const [options, message] of [
    [{ automaticPersistedQueries: true }, 'PersistedQueryNotFound'],
    [{ documents }, 'PersistedQueryNotFound'],
    [{}, 'PersistedQueryNotSupported'],
  ]) {
    const { url } = await start(t, options);
    t.like(await send(url, params), { status: 200, error: { message } });
    t.like(await send(withParams(url, { extensions: JSON.stringify(params.extensions) })), {
      status: 200,
      headers: { 'cache-control': 'no-store' },
      error: { message },
    });
  }
});
