import test from 'ava';
import { serve } from '../support/server.js';
import { brief, transports } from './transports.js';

const options = {
  typeDefs: `
    enum Color { CRIMSON }
    input Filter { hiddenKey: String, color: Color }
    interface Node { id: ID }
    type Treasure implements Node { id: ID, gold: Int }
    type Query { hiddenField(hiddenArg: Filter): Int, node: Node, self: Query }`,
  batching: true,
};

const INTROSPECTING = [
  '{ __schema { queryType { name } } }',
  '{ ...A } fragment A on Query { ... { ...B } } fragment B on Query { x: __type(name: "Query") { name } }',
  '{ self { __typename: __schema { types { name } } } }',
];

const WITH_FILTER = 'query ($f: Filter) { hiddenField(hiddenArg: $f) }';
/** Near misses, each with the name that a suggestion would give away. */
const MISSES = [
  ['hiddenField', { query: '{ hiddenFeld }' }],
  ['hiddenArg', { query: '{ hiddenField(hiddenAr: {}) }' }],
  ['hiddenKey', { query: '{ hiddenField(hiddenArg: { hiddenKy: "?" }) }' }],
  ['CRIMSON', { query: '{ hiddenField(hiddenArg: { color: CRIMSN }) }' }],
  ['Treasure', { query: '{ node { gold } }' }],
  ['Treasure', { query: '{ node { ... on Tresure { id } } }' }],
  ['hiddenKey', { query: WITH_FILTER, variables: { f: { hiddenKy: 'Did you mean ?' } } }],
  ['hiddenKey', { query: WITH_FILTER, variables: { f: { hiddenKy: 'x'.repeat(3000) } } }],
  ['CRIMSON', { query: WITH_FILTER, variables: { f: { color: 'CRIMSN' } } }],
];

const letIn = (_, request) => void (request.user && request.allowIntrospection());

for (const [name, ask] of Object.entries(transports)) {
  test(`${name}: with introspection off, only a request that is allowed learns of the schema`, async (t) => {
    const served = await serve(t, {
      ...options,
      introspection: false,
      authenticate: () => ({ id: 'dev' }),
      httpInterceptors: [{ onCreate: letIn }],
      socketInterceptors: [{ onRequest: letIn }],
    });
    // The one who is allowed goes first, so that the other meets a cached document.
    for (const query of INTROSPECTING) {
      t.is((await ask(t, served, 'dev', { query })).errors, undefined);
      t.deepEqual(brief(await ask(t, served, undefined, { query })), {
        errors: ['GRAPHQL_VALIDATION_FAILED'],
      });
    }
    for (const [hidden, params] of MISSES) {
      const said = async (token) =>
        (await ask(t, served, token, params)).errors.map(({ message }) => message).join();
      t.true((await said('dev')).includes(hidden), hidden);
      t.false((await said(undefined)).includes(hidden), hidden);
    }
    t.deepEqual(await ask(t, served, undefined, { query: '{ __typename }' }), {
      data: { __typename: 'Query' },
    });
  });
}

test('the IDE and the SDL follow introspection', async (t) => {
  for (const introspection of [true, false]) {
    const { url } = await serve(t, { ...options, introspection });
    for (const page of [url, `${url}?sdl`]) {
      t.is((await fetch(page, { headers: { accept: 'text/html' } })).status, introspection ? 200 : 404);
    }
  }
});

test.serial('introspection is off by default only in production', async (t) => {
  const { env } = process;
  t.teardown(() => void (process.env = env));
  for (const NODE_ENV of ['production', 'development']) {
    process.env = { ...env, NODE_ENV };
    const result = await transports.POST(t, await serve(t, options), undefined, { query: INTROSPECTING[0] });
    t.is('data' in result, NODE_ENV === 'development');
  }
});
