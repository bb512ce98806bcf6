import { AsyncLocalStorage } from 'node:async_hooks';
import { setImmediate as nextTurn } from 'node:timers/promises';
import test from 'ava';
import { streams } from '../auth/transports.js';
import { open, send, settled } from '../http/fixture.js';
import { silentSource } from '../socket/fixture.js';
import { gate, serve, until } from '../support/server.js';
import { connect } from '../support/socket.js';
import { piecesOf } from './client.js';

const store = new AsyncLocalStorage();
const typeDefs = `
  type Query { now: Int, late: Int, broken: Int, who: String, secret: Int @authorize(roles: ["admin"]), rows: [String] }
  type Mutation { save: Query }
  type Subscription { tick: Query }`;

async function start(t, options = {}) {
  const held = gate();
  const seen = { pulled: 0, returned: 0 };
  const rootValue = {
    now: 1,
    secret: 2,
    late: held.wait,
    broken: () => Promise.reject(new Error('A secret.')),
    who: () => nextTurn().then(() => store.getStore()),
    async *rows() {
      try {
        for (;;) yield String(++seen.pulled).padEnd(50_000);
      } finally {
        seen.returned++;
      }
    },
    save: () => rootValue,
  };
  const authenticate = (id) => ({ id, roles: [id], claims: {} });
  return {
    held,
    seen,
    ...(await serve(t, { typeDefs, rootValue, authenticate, incremental: true, ...options })),
  };
}

async function all(results) {
  const parts = [];
  for await (const part of results) parts.push(part);
  return parts;
}
const errorsOf = (parts, version) => piecesOf(parts, version).pieces.flatMap(({ errors = [] }) => errors);

for (const name of ['socket', 'socket MessagePack', 'SSE', 'multipart']) {
  for (const version of ['v0.1', 'v0.2']) {
    const ask = (t, served, query, token = undefined) =>
      streams[name](t, served, token, { query, extensions: { incrementalSpec: version } });

    test(`the first part leaves before a slow field resolves (${name}, ${version})`, async (t) => {
      const served = await start(t, { socketInterceptors: [{ onResult: async (_, __, result) => result }] });
      const results = ask(t, served, 'mutation { save { now ... @defer { late } } }');
      const { value: first } = await results.next();
      t.like(first, { data: { save: { now: 1 } }, hasNext: true });
      served.held.release(2);
      t.deepEqual(piecesOf([first, ...(await all(results))], version).whole, { save: { now: 1, late: 2 } });
      t.is(served.server.stats().operations, 0);
    });

    test(`a later part is authorized and masked, and keeps its store (${name}, ${version})`, async (t) => {
      const served = await start(t, { aroundExecution: ({ base }, run) => store.run(base.user.id, run) });
      const query = '{ now ... @defer { secret broken who } }';
      const [guest, admin] = await Promise.all(
        ['guest', 'admin'].map((token) => all(ask(t, served, query, token))),
      );
      t.deepEqual(piecesOf(guest, version).whole, { now: 1, secret: null, broken: null, who: 'guest' });
      t.deepEqual(piecesOf(admin, version).whole, { now: 1, secret: 2, broken: null, who: 'admin' });
      t.deepEqual(
        errorsOf(guest, version).map(({ extensions }) => extensions.code),
        ['AUTH_NOT_AUTHORIZED', 'INTERNAL_SERVER_ERROR'],
      );
      t.notRegex(JSON.stringify(guest), /A secret/);
    });

    test(`a time-out ends the stream with its error (${name}, ${version})`, async (t) => {
      const served = await start(t, { limits: { executionTimeout: 100 } });
      const [first, last, ...rest] = await all(ask(t, served, '{ now ... @defer { late } }'));
      t.deepEqual([first.data, last.hasNext, rest], [{ now: 1 }, false, []]);
      t.is((last.completed?.[0] ?? last).errors[0].extensions.code, 'EXECUTION_TIMEOUT');
    });
  }
}

const QUERY = '{ now ... @defer { secret } }';
const JSON_TYPES = 'application/graphql-response+json,application/json;q=0.9';

for (const [accept, type, format] of [
  ['multipart/mixed;deferSpec=20220824,application/json', 'multipart/mixed', 'deferSpec=20220824'],
  [`multipart/mixed;incrementalSpec=v0.2,${JSON_TYPES}`, 'multipart/mixed', 'incrementalSpec=v0.2'],
  ['multipart/mixed; incrementalSpec="v0.2"', 'multipart/mixed', 'incrementalSpec=v0.2'],
  ['application/json, text/event-stream, multipart/mixed', 'text/event-stream'],
  ['multipart/mixed;q=0.5, application/json', 'application/json'],
  ['multipart/mixed;incrementalSpec=v9, application/json', 'application/json'],
  ['*/*', 'application/graphql-response+json'],
]) {
  test(`Accept: ${accept} gives ${type}`, async (t) => {
    const { url } = await start(t);
    const answer = await send(url, QUERY, { accept, authorization: 'admin' });
    t.is(answer.type, type);
    if (format) t.true(answer.headers['content-type'].endsWith(format));
    if (format) t.is(answer.text.includes('"pending"'), format.endsWith('v0.2'));
    if (type.includes('json')) t.deepEqual(answer.body, { data: { now: 1, secret: 2 } });
  });
}

test('with nothing left for later, and in a batch, the result is whole', async (t) => {
  const { url } = await start(t, { batching: true });
  const headers = { accept: 'multipart/mixed, application/json', authorization: 'admin' };
  t.deepEqual((await send(url, '{ ... @defer(if: false) { now } }', headers)).body, { data: { now: 1 } });
  t.regex((await send(url, [{ query: QUERY }], headers)).text, /\r\n\{"data":\{"now":1,"secret":2\}\}\r\n/);
});

test('deferred fields count towards complexity, and other refusals name their cause', async (t) => {
  const [on, off] = [
    await start(t, { limits: { maxComplexity: 1 } }),
    await start(t, { incremental: false }),
  ];
  const headers = { accept: 'multipart/mixed, application/json' };
  t.is((await send(on.url, QUERY, headers)).error.code, 'COMPLEXITY_EXCEEDED');
  t.regex(
    (await send(on.url, { query: QUERY, extensions: { incrementalSpec: 2 } }, headers)).error.message,
    /incrementalSpec/,
  );
  t.regex(
    (await send(on.url, 'subscription { tick { ... @defer { now } } }', headers)).error.message,
    /subscription/i,
  );
  t.regex((await send(off.url, QUERY, headers)).error.message, /"incremental"/);
});

const READERS = {
  async socket(t, { wsUrl }, query) {
    const socket = await connect(t, wsUrl);
    socket.subscribe('1', query);
    await socket.next();
    socket.ws.pause();
    return () => socket.ws.terminate();
  },
  async HTTP(_, { url }, query) {
    const response = await open(url, query, { accept: 'multipart/mixed' });
    return () => response.destroy();
  },
};

for (const [name, stall] of Object.entries(READERS)) {
  for (const query of ['{ rows @stream }', 'mutation { save { rows @stream } }']) {
    test.serial(
      `${query} is pulled no faster than its client reads, and returned when it leaves (${name})`,
      async (t) => {
        const served = await start(t);
        const leave = await stall(t, served, query);
        await until(() => served.seen.pulled > 0);
        t.true((await settled(() => served.seen.pulled)) < 500);
        leave();
        await until(() => served.seen.returned === 1);
      },
    );
  }
}

test('a user who is disconnected gets no further part', async (t) => {
  const served = await start(t);
  const results = streams.multipart(t, served, 'ann', { query: '{ now ... @defer { late } }' });
  await results.next();
  await served.server.disconnectUser('ann');
  served.held.release(2);
  t.like(await all(results), [
    { errors: [{ extensions: { code: 'AUTH_NOT_AUTHENTICATED' } }], hasNext: false },
  ]);
});

test('a drain waits for the last part', async (t) => {
  const served = await start(t);
  const results = streams.socket(t, served, undefined, { query: '{ now ... @defer { late } }' });
  const { value: first } = await results.next();
  const closed = served.server.close();
  served.held.release(2);
  t.deepEqual(piecesOf([first, ...(await all(results))], 'v0.1').whole, { now: 1, late: 2 });
  await closed;
});

test('a list that is read whole is returned when its user is disconnected, or a policy denies it', async (t) => {
  const source = silentSource();
  const { server } = await serve(t, {
    incremental: true,
    typeDefs: 'type Query { open: [Int], denied: [Int] @authorize(policy: "Never", apply: AFTER_RESOLVER) }',
    rootValue: { open: source, denied: source },
    policies: { Never: () => false },
  });
  const user = { id: 'ann', roles: [], claims: {} };
  t.deepEqual((await server.execute({ query: '{ denied }', user })).data, { denied: null });
  t.is(source.returns, 1);
  const result = server.execute({ query: '{ open }', user });
  await until(() => server.stats().operations === 1);
  await server.disconnectUser('ann');
  t.is((await result).errors[0].extensions.code, 'AUTH_NOT_AUTHENTICATED');
  await until(() => source.returns === 2, 3000);
});
