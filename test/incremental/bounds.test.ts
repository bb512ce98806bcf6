import { AsyncLocalStorage } from 'node:async_hooks';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import test from 'ava';
import { gate, post, serve, stockClient, until } from '../support/server.js';
import { connect } from '../support/socket.js';
import { engine, V1, V2 } from './rig.js';

const range = (length) => Array.from({ length }, (_, index) => index);
const errorOf = (part) => (part.completed?.[0] ?? part).errors?.[0];

async function smallServer(t) {
  const child = fork(new URL(import.meta.resolve('./small-server.js')), {
    execArgv: ['--max-old-space-size=256'],
    stdio: 'ignore',
  });
  t.teardown(() => child.kill());
  const [url] = await once(child, 'message');
  return { url, wsUrl: url.replace('http', 'ws') };
}

for (const query of [
  '{ asyncRows @stream { text } }',
  '{ asyncRows @stream(initialCount: 2000000000) { text } }',
  '{ asyncRows { never } }',
  '{ asyncNumbers }',
  '{ syncRows { text } }',
  '{ syncRows { never } }',
  '{ syncRows { fail } }',
  '{ rows(count: 3000) { rows(count: 3000) { text } } }',
]) {
  test.serial(`${query} is refused before it fills a small heap, and its list is closed`, async (t) => {
    const { url } = await smallServer(t);
    const accept = query.includes('initialCount') ? 'multipart/mixed, application/json' : 'application/json';
    const { data, errors } = (await post(url, query, { accept })).body;
    t.deepEqual([data, errors.length, errors[0].extensions.code], [null, 1, 'LIMIT_EXCEEDED']);
    t.deepEqual((await post(url, '{ openLists }')).body.data, { openLists: 0 });
  });
}

for (const [work, query, incrementalSpec] of [
  ['deferred fragments', `{ rows(count: 490) { ${'... @defer { never } '.repeat(100)} } }`],
  ['streamed lists', '{ rows(count: 49000) { rows(count: 2) @stream { never } } }'],
  [
    'fields of one fragment',
    '{ rows(count: 90000) { __typename } ... @defer { rows(count: 90000) { never } } }',
    'v0.2',
  ],
]) {
  test.serial(`the ${work} of many operations do not fill a small heap`, async (t) => {
    const { url, wsUrl } = await smallServer(t);
    const socket = await connect(t, wsUrl);
    for (const id of range(20)) socket.subscribe(`${id}`, { query, extensions: { incrementalSpec } });
    for (let refused = 0; refused < 15;) {
      const error = errorOf((await socket.next()).payload ?? {});
      if (error === undefined) continue;
      t.regex(error.message, /limits\.maxExecutionBytes/);
      refused++;
    }
    t.is((await post(url, '{ slow }')).body.data.slow, 1);
  });
}

const typeDefs = `
  scalar JSON
  type Query { text(size: Int!): String, late(size: Int!): String, json(size: Int!): JSON, held: Int,
    rows(count: Int!): [Query], texts(count: Int!): [String] }`;

async function start(t, limits, options = {}) {
  const held = gate();
  const rootValue = {
    text: ({ size }) => 'x'.repeat(size),
    late: async ({ size }) => 'x'.repeat(size),
    json: ({ size }) => ['x'.repeat(size)],
    held: held.wait,
    rows: ({ count }) => Array(count).fill(rootValue),
    texts: ({ count }) => Array(count).fill('x'.repeat(100)),
  };
  return { held, ...(await serve(t, { typeDefs, rootValue, incremental: true, limits, ...options })) };
}

for (const [shape, queryOf] of Object.entries({
  'a string': (size) => `{ text(size: ${size}) }`,
  'an awaited string': (size) => `{ late(size: ${size}) }`,
  'a custom scalar': (size) => `{ json(size: ${size}) }`,
  'a list of objects': (size) => `{ rows(count: ${size / 100}) { text(size: 90) } }`,
  'a list of strings': (size) => `{ texts(count: ${size / 100}) }`,
})) {
  test(`maxResultBytes holds for ${shape}, cold and hot`, async (t) => {
    const { url } = await start(t, { maxResultBytes: 10_000 });
    for (let run = 0; run < 12; run++) {
      t.is((await post(url, queryOf(9000))).body.errors, undefined);
      t.deepEqual((await post(url, queryOf(11_000))).body, {
        data: null,
        errors: [
          {
            message: 'The result is larger than limits.maxResultBytes (10000) allows.',
            extensions: { code: 'LIMIT_EXCEEDED' },
          },
        ],
      });
    }
  });
}

for (const incrementalSpec of ['v0.1', 'v0.2']) {
  test(`maxResultBytes holds for each later part, not for their sum (${incrementalSpec})`, async (t) => {
    const { wsUrl, server } = await start(t, { maxResultBytes: 10_000, maxExecutionBytes: 200_000 });
    const client = stockClient(t, wsUrl);
    async function lastPart(query) {
      let last;
      for await (last of client.iterate({ query, extensions: { incrementalSpec } }));
      return last;
    }
    t.is(errorOf(await lastPart('{ rows(count: 500) @stream { late(size: 9000) } }')), undefined);
    const last = await lastPart('{ ... @defer { held } ... @defer { late(size: 11000) } }');
    t.false(last.hasNext);
    t.regex(errorOf(last).message, /maxResultBytes/);
    t.is(server.stats().operations, 0);
  });
}

test('past maxExecutionBytes the largest operation is refused, in its own async context', async (t) => {
  const store = new AsyncLocalStorage();
  const { url, held } = await start(
    t,
    { maxExecutionBytes: 1_000_000 },
    {
      aroundExecution: ({ operationName }, run) => store.run(operationName, run),
      formatError: (error) => ({ ...error, extensions: { store: store.getStore() } }),
    },
  );
  const large = post(url, 'query Large { text(size: 800000) held }');
  await held.reached;
  t.is((await post(url, 'query Small { text(size: 300000) }')).body.data.text.length, 300_000);
  t.like((await large).body, { data: null, errors: [{ extensions: { store: 'Large' } }] });
});

test('an operation gives its bytes back however it ends', async (t) => {
  const { url, wsUrl, server } = await start(t, { maxExecutionBytes: 1_000_000 });
  const socket = await connect(t, wsUrl);
  for (const query of [
    '{ text(size: 300000) held }',
    '{ rows(count: 50) { ... @defer { held } } }',
    '{ rows(count: 2) @stream { text(size: 300000) held } }',
  ]) {
    socket.subscribe('1', query);
    await until(() => server.stats().operations === 1);
    await nextTurn();
    socket.send({ id: '1', type: 'complete' });
    await until(() => server.stats().operations === 0);
  }
  for (const field of ['text', 'late', 'text', 'late']) await post(url, `{ ${field}(size: 300000) }`);
  t.is((await post(url, '{ late(size: 950000) }')).body.errors, undefined);
});

for (const format of [V1, V2]) {
  function manyLists(size) {
    const seen = { pulled: 0 };
    async function* items() {
      for (let index = 0; index < 2; index++) {
        seen.pulled++;
        yield 'x'.repeat(size);
      }
    }
    const { start } = engine({ typeDefs: 'type Query { rows: [Row] } type Row { items: [String] }' });
    const root = { rows: Array(3000).fill({ items }) };
    return { seen, started: start('{ rows { items @stream } }', format, { root }) };
  }

  for (const [size, mostItems] of [
    [1, 100],
    [10_000, 7],
  ]) {
    test(`${format.version}: async lists are read 1,000 at a time, into payloads of ${mostItems} items`, async (t) => {
      const { seen, started } = manyLists(size);
      const { later, next } = await started;
      const counts = [];
      let sent = 0;
      let mostAhead = 0;
      while (later.hasNext) {
        const { incremental = [] } = await next();
        counts.push(incremental.flatMap(({ items }) => items).length);
        sent += counts.at(-1);
        mostAhead = Math.max(mostAhead, seen.pulled - sent);
      }
      t.deepEqual([sent, Math.max(...counts)], [6000, mostItems]);
      t.true(mostAhead <= 1000, `${mostAhead} items were read ahead`);
    });
  }
}
