import { makeResult, mergeResultPatch } from '@urql/core';
import test from 'ava';
import { authenticate, follow, open, parts } from '../http/fixture.js';
import { gate, serve } from '../support/server.js';

const HEADERS = {
  accept: 'multipart/mixed;deferSpec=20220824,application/json',
  authorization: 'Bearer ana',
};

/** The parts of a response whose deferred field never resolves. `interrupt` runs once the first part has come. */
async function partsOf(t, query, options, interrupt = undefined) {
  const { url, server } = await serve(t, {
    typeDefs: 'type Query { shop: Shop } type Shop { name: String, stock: Int }',
    rootValue: { shop: { name: 'Cacao', stock: gate().wait } },
    incremental: true,
    authenticate,
    ...options,
  });
  const reader = follow(t, await open(url, query, HEADERS));
  await reader.sees('"hasNext":true');
  await Promise.all([interrupt?.(server), reader.closed]);
  return parts(reader.text);
}

/** Apollo Kotlin and iOS read errors only from the entries of `incremental`. */
const codesInEntries = ({ incremental }) =>
  incremental.flatMap(({ errors }) => errors.map(({ extensions }) => extensions.code));

for (const [label, entry] of [
  ['', { data: {}, path: [] }],
  // Apollo iOS labels every fragment, and refuses an entry that names none of them.
  ['(label: "stock")', { path: ['shop'], label: 'stock' }],
]) {
  test(`the time-out of @defer${label} is in an entry, which takes no data away`, async (t) => {
    const query = `{ shop { name ... @defer${label} { stock } } }`;
    const [first, last] = await partsOf(t, query, { limits: { executionTimeout: 100 } });
    t.deepEqual(last, {
      hasNext: false,
      errors: last.errors,
      incremental: [{ ...entry, errors: last.errors }],
    });
    t.deepEqual(codesInEntries(last), ['EXECUTION_TIMEOUT']);
    const merged = mergeResultPatch(makeResult({ kind: 'query' }, first), last);
    t.deepEqual([merged.data, merged.error.graphQLErrors.length], [{ shop: { name: 'Cacao' } }, 1]);
  });
}

test('the error of a user who is disconnected between parts is in an entry too', async (t) => {
  const query = '{ shop { name ... @defer { stock } } }';
  const [, last] = await partsOf(t, query, {}, (server) => server.disconnectUser('ana'));
  t.deepEqual(codesInEntries(last), ['AUTH_NOT_AUTHENTICATED']);
});
