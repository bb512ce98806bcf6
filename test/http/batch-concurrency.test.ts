import test from 'ava';
import { createServer } from '../../lib/index.js';
import { gate, serve, until } from '../support/server.js';
import { follow, open, PLAIN, send, SSE } from './fixture.js';

const typeDefs = 'type Query { wait(name: String!): String } type Mutation { wait(name: String!): String }';
const query = (name) => ({ query: `{ wait(name: "${name}") }` });
const mutation = (name) => ({ query: `mutation { wait(name: "${name}") }` });
const namesIn = ({ body }) => body.map(({ data, errors }) => data?.wait ?? errors[0].extensions.code);

/** Each operation runs until `finish` is called with its name. */
async function start(t, concurrency, options = {}) {
  const running = new Map();
  const aborted = [];
  async function wait(_, { name }, { signal }) {
    const held = gate();
    running.set(name, held);
    signal.addEventListener('abort', () => aborted.push(name));
    await held.wait();
    return name;
  }
  const served = await serve(t, {
    typeDefs,
    resolvers: { Query: { wait }, Mutation: { wait } },
    batching: { concurrency },
    ...options,
  });
  return {
    ...served,
    aborted,
    finish(...names) {
      for (const name of names) {
        running.get(name).release();
        running.delete(name);
      }
    },
    /** Waits until these run. Another request then makes a round trip, in which no further item may start. */
    async runs(...names) {
      await until(() => names.every((name) => running.has(name)));
      await send(served.url, '{ __typename }');
      t.deepEqual([...running.keys()], names);
    },
  };
}

test('ten queries run at once, and are answered in order', async (t) => {
  const { url, runs, finish } = await start(t, 10);
  const names = [...'abcdefghij'];
  const answer = send(url, names.map(query), { accept: PLAIN });
  await runs(...names);
  finish(...names.toReversed());
  t.deepEqual(namesIn(await answer), names);
});

test('no more run than the concurrency, and any that ends makes room', async (t) => {
  const { url, runs, finish } = await start(t, 2);
  const answer = send(url, [query('a'), query('b'), 7, { query: '{' }, query('c')], { accept: PLAIN });
  await runs('a', 'b');
  finish('b');
  await runs('a', 'c');
  finish('a', 'c');
  t.deepEqual(namesIn(await answer), ['a', 'b', 'BAD_REQUEST', 'GRAPHQL_PARSE_FAILED', 'c']);
});

test('a mutation runs alone, also one that is known only by an id', async (t) => {
  const documents = async (id) => mutation(id).query;
  const { url, runs, finish } = await start(t, 10, { documents });
  const batch = [query('a'), query('b'), { documentId: 'm' }, mutation('n'), query('c'), query('d')];
  const answer = send(url, batch, { accept: PLAIN });
  await runs('a', 'b');
  finish('a');
  await runs('b');
  finish('b');
  await runs('m');
  finish('m');
  await runs('n');
  finish('n');
  await runs('c', 'd');
  finish('c', 'd');
  t.deepEqual(namesIn(await answer), [...'abmncd']);
});

test("a mutation's wait does not count towards its time-out", async (t) => {
  const { url } = await serve(t, {
    typeDefs,
    resolvers: { Query: { wait: () => new Promise(() => {}) }, Mutation: { wait: (_, { name }) => name } },
    batching: { concurrency: 2 },
    limits: { executionTimeout: 30 },
  });
  const answer = await send(url, [query('a'), mutation('m')], { accept: PLAIN });
  t.deepEqual(namesIn(answer), ['EXECUTION_TIMEOUT', 'm']);
});

test('a client that leaves cancels every query, and the mutation behind them never runs', async (t) => {
  const { url, runs, finish, aborted, server } = await start(t, 10);
  const opened = open(url, [query('a'), query('b'), query('c'), mutation('m')], { accept: SSE });
  await runs('a', 'b', 'c');
  finish('a');
  const response = await opened;
  await follow(t, response).sees('"a"');
  response.destroy();
  await until(() => server.stats().operations === 0);
  t.deepEqual(aborted, ['b', 'c']);
  await runs('b', 'c');
});

test('a batch that is refused starts only its first item', async (t) => {
  const { url, server } = await start(t, 10, {
    requireAuthorization: true,
    authenticate: () => ({ id: 'a' }),
  });
  t.is((await send(url, [query('a'), query('b')], { accept: PLAIN })).status, 401);
  t.is(server.stats().operationsStarted, 1);
});

test('a wrong concurrency is named', (t) => {
  for (const concurrency of [0, 1.5, '2']) {
    t.throws(() => createServer({ typeDefs, batching: { concurrency } }), {
      message: /"batching.concurrency" must be a positive whole number/,
    });
  }
});
