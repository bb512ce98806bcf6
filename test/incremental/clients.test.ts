import { setImmediate as nextTurn } from 'node:timers/promises';
import { ApolloClient, ApolloLink, gql, InMemoryCache } from '@apollo/client';
import { Defer20220824Handler, GraphQL17Alpha9Handler } from '@apollo/client/incremental';
import { makeResult, mergeResultPatch } from '@urql/core';
import test from 'ava';
import { GraphQLError, print } from 'graphql';
import { filter, firstValueFrom, from, mergeMap } from 'rxjs';
import { gate } from '../support/server.js';
import { engine, V1, V2 } from './rig.js';

const { run, start } = engine({
  typeDefs: 'type Query { n: Int, boxes: [Box] } type Box { n: Int, late: Int, list: [Int] }',
});
// Apollo Client's v0.2 handler loses a list that is streamed straight inside a streamed item, so this one is deferred.
const QUERY = '{ n ... @defer { n boxes @stream(initialCount: 1) { n ... @defer { late list @stream } } } }';

async function* slowly(items) {
  for (const item of items) yield nextTurn(item);
}
const box = (n) => ({ n, late: () => nextTurn(-n), list: () => slowly([n, n + 1]) });
const root = { n: 1, boxes: () => slowly([10, 20, 30].map(box)) };
const expected = { n: 1, boxes: [10, 20, 30].map((n) => ({ n, list: [n, n + 1], late: -n })) };
const plain = (data) =>
  JSON.parse(JSON.stringify(data, (key, value) => (key === '__typename' ? undefined : value)));

/** The payloads of an operation that is cut short. */
async function cutShort(query, format) {
  const { first, later } = await start(query, format, { root: { n: 1, boxes: gate().wait } });
  return [first, later.abort(new GraphQLError('Too slow.')).toObject()];
}

function throughApollo(Handler, payloadsOf) {
  const link = new ApolloLink(({ query }) => from(payloadsOf(print(query))).pipe(mergeMap(slowly)));
  const client = new ApolloClient({ link, cache: new InMemoryCache(), incrementalHandler: new Handler() });
  const results = client.watchQuery({ query: gql(QUERY), errorPolicy: 'all' });
  return firstValueFrom(results.pipe(filter(({ loading }) => !loading)));
}

for (const [Handler, format] of [
  [Defer20220824Handler, V1],
  [GraphQL17Alpha9Handler, V2],
]) {
  test(`Apollo Client merges ${format.version}`, async (t) => {
    t.deepEqual(
      plain((await throughApollo(Handler, (query) => run(query, format, { root }))).data),
      expected,
    );
  });

  test(`Apollo Client shows why ${format.version} was cut short`, async (t) => {
    t.is((await throughApollo(Handler, (query) => cutShort(query, format))).error.message, 'Too slow.');
  });
}

const throughUrql = ([first, ...rest]) =>
  rest.reduce((result, payload) => mergeResultPatch(result, payload), makeResult({ kind: 'query' }, first));

test('urql merges v0.1, and shows why it was cut short', async (t) => {
  t.deepEqual(throughUrql(await run(QUERY, V1, { root })).data, expected);
  t.like(throughUrql(await cutShort(QUERY, V1)), {
    data: { n: 1 },
    error: { message: '[GraphQL] Too slow.' },
  });
});
