import { setTimeout as sleep } from 'node:timers/promises';
import { ApolloClient, gql, HttpLink, InMemoryCache } from '@apollo/client';
import { Defer20220824Handler, GraphQL17Alpha9Handler } from '@apollo/client/incremental';
import { Client, fetchExchange } from '@urql/core';
import apollo3 from 'apollo-client-3/core/core.cjs';
import test from 'ava';
import { meros } from 'meros/browser';
import { gate, serve, until } from '../support/server.js';
import { follow, MULTIPART, open, parts } from './fixture.js';

const DEFERRED = '{ now ... @defer { late } }';
const WHOLE = { now: 1, late: 2 };

async function start(t) {
  const hold = gate();
  const served = await serve(t, {
    typeDefs: 'type Query { now: Int, late: Int } type Subscription { late(isSilent: Boolean): Int }',
    resolvers: {
      Query: { now: () => 1, late: () => hold.wait().then(() => 2) },
      Subscription: {
        late: {
          async *subscribe(_, { isSilent }) {
            await hold.wait();
            if (!isSilent) yield* [{ late: 2 }, { late: 3 }];
          },
        },
      },
    },
    incremental: true,
    batching: true,
  });
  /** A fetch whose server goes on only once a heartbeat has been read. */
  async function fetchPastHeartbeat(...args) {
    const response = await fetch(...args);
    const watch = new TransformStream({
      transform(chunk, stream) {
        if (chunk.at(-1) === 0x20) hold.release();
        stream.enqueue(chunk);
      },
    });
    return new Response(response.body.pipeThrough(watch), response);
  }
  t.timeout(20_000, 'No heartbeat came.');
  return { ...served, hold, fetch: fetchPastHeartbeat };
}

/** The first result that has every field. */
function whole(subscribe) {
  return new Promise((resolve, reject) =>
    subscribe(({ data, error }) => (error ? reject(error) : data?.late && resolve(data))),
  );
}

const watchWithApollo = (Handler) => (uri, fetch) => {
  const link = new HttpLink({ uri, fetch });
  const client = new ApolloClient({ link, cache: new InMemoryCache(), incrementalHandler: new Handler() });
  return whole((next) => client.watchQuery({ query: gql(DEFERRED) }).subscribe(next));
};

const clients = {
  'Apollo Client 4 on v0.1': watchWithApollo(Defer20220824Handler),
  'Apollo Client 4 on v0.2': watchWithApollo(GraphQL17Alpha9Handler),
  'Apollo Client 3'(uri, fetch) {
    const link = new apollo3.HttpLink({ uri, fetch });
    const client = new apollo3.ApolloClient({ link, cache: new apollo3.InMemoryCache() });
    return whole((next) => client.watchQuery({ query: gql(DEFERRED) }).subscribe(next));
  },
  urql(url, fetch) {
    const fetchOptions = { headers: { accept: MULTIPART } };
    const client = new Client({ url, fetch, fetchOptions, exchanges: [fetchExchange] });
    return whole((next) => client.query(DEFERRED, {}).subscribe(next));
  },
};

for (const [name, ask] of Object.entries(clients)) {
  test(`${name} reads a deferred part that follows a heartbeat`, async (t) => {
    const { url, fetch } = await start(t);
    t.like(await ask(url, fetch), WHOLE);
  });
}

const [TWO, THREE] = [{ data: { late: 2 } }, { data: { late: 3 } }];
const streams = {
  'a subscription': [{ query: 'subscription { late }' }, [TWO, THREE]],
  'a batch': [
    [{ query: '{ now }' }, { query: '{ late }' }],
    [{ data: { now: 1 } }, TWO],
  ],
  'a subscription that ends with no result': [{ query: 'subscription { late(isSilent: true) }' }, [{}]],
};

for (const [name, [body, expected]] of Object.entries(streams)) {
  test(`meros reads ${name} after a heartbeat`, async (t) => {
    const { url, fetch } = await start(t);
    const headers = { 'content-type': 'application/json', accept: MULTIPART };
    const response = await fetch(url, { method: 'POST', headers, body: JSON.stringify(body) });
    const read = [];
    for await (const part of await meros(response)) read.push(part.body);
    t.deepEqual(read, expected);
  });
}

test('a second heartbeat adds no part, and a drain fills the part that the first has begun', async (t) => {
  const { url, server } = await start(t);
  const reader = follow(t, await open(url, 'subscription { late }', { accept: MULTIPART }));
  await until(() => reader.text.endsWith('\r\n\r\n  '));
  await Promise.all([server.close(), reader.closed]);
  t.like(parts(reader.text), [{ errors: [{ extensions: { code: 'SERVER_CLOSING' } }] }]);
});

test('server.subscribe gives no result for a quiet spell', async (t) => {
  const { server, hold } = await start(t);
  const results = await server.subscribe({ query: 'subscription { late(isSilent: true) }' });
  await sleep(5500);
  hold.release();
  t.true((await results.next()).done);
});
