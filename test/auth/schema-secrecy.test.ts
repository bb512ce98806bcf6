import { AsyncLocalStorage } from 'node:async_hooks';
import test from 'ava';
import { GraphQLError, NoSchemaIntrospectionCustomRule } from 'graphql';
import { send } from '../http/fixture.js';
import { serve } from '../support/server.js';
import { encode, FORM_HEADERS } from '../upload/fixture.js';
import { transports } from './transports.js';

const options = {
  typeDefs: `
    scalar Upload
    enum Color { CRIMSON }
    input Filter { hiddenKey: Int!, color: Color }
    type Treasure { gold: Int }
    type Query { hiddenField(hiddenArg: Filter): Treasure, dear: Int @cost(weight: "1000") }
    type Mutation { save(file: Upload): Int }`,
  batching: true,
  authenticate: () => ({ id: 'ana' }),
  limits: { maxComplexity: 100 },
};

const SIGN_IN = { message: 'Sign in.', extensions: { code: 'UNAUTHENTICATED' } };

function refuseStrangers({ user }) {
  if (!user) throw new GraphQLError(SIGN_IN.message, SIGN_IN);
  return {};
}

const storage = new AsyncLocalStorage();
const guards = {
  context: { context: refuseStrangers },
  'an async context': { context: async (base) => refuseStrangers(base) },
  aroundExecution: { aroundExecution: ({ base }, run) => refuseStrangers(base) && run() },
  'a context that needs aroundExecution': {
    aroundExecution: ({ base }, run) => storage.run(base, run),
    context: () => refuseStrangers(storage.getStore()),
  },
};

const WITH_FILTER = 'query ($f: Filter) { hiddenField(hiddenArg: $f) { gold } }';
/** Requests that fail before execution, each with what its error tells of the schema. */
const PROBES = [
  ['hiddenField', { query: '{ hiddenFeld }' }],
  ['Treasure', { query: '{ hiddenField }' }],
  ['hiddenKey', { query: '{ hiddenField(hiddenArg: {}) { gold } }' }],
  ['hiddenKey', { query: WITH_FILTER, variables: { f: {} } }],
  ['CRIMSON', { query: WITH_FILTER, variables: { f: { hiddenKey: 1, color: 'CRIMSN' } } }],
  ['complexity', { query: '{ dear }' }],
];

for (const [guardName, guard] of Object.entries(guards)) {
  for (const [name, ask] of Object.entries(transports)) {
    test(`${name}: a stranger whom ${guardName} refuses learns nothing from errors`, async (t) => {
      const served = await serve(t, { ...options, ...guard });
      for (const [told, params] of PROBES) {
        t.true((await ask(t, served, 'ana', params)).errors[0].message.includes(told), told);
        t.deepEqual(await ask(t, served, undefined, params), { errors: [SIGN_IN] });
      }
      t.deepEqual(served.logs, []);
    });
  }

  test(`a stranger whom ${guardName} refuses gets no SDL, and an IDE with no schema`, async (t) => {
    const { url } = await serve(t, { ...options, ...guard });
    t.like(await send(`${url}?sdl`), { status: 401, body: { errors: [SIGN_IN] } });
    t.regex((await send(`${url}?sdl`, undefined, { authorization: 'Bearer ana' })).text, /hiddenField/);
    t.notRegex((await send(url, undefined, { accept: 'text/html' })).text, /hiddenField/);
    t.deepEqual((await send(url, '{ __schema { types { name } } }')).body, { errors: [SIGN_IN] });
  });

  test(`a stranger whom ${guardName} refuses cannot tell a valid document by its refusal`, async (t) => {
    const { url } = await serve(t, { ...options, ...guard, uploads: true });
    t.like(await send(`${url}?query=mutation{save}`), { status: 401 });
    t.like(await send(url, { query: 'query Valid { dear }', operationName: 'Other' }), { status: 401 });
    const lackingItsFile = encode([
      ['operations', { query: 'mutation ($f: Upload) { save(file: $f) }', variables: { f: null } }],
      ['map', { 0: ['variables.f'] }],
    ]);
    t.like(await send(url, lackingItsFile, FORM_HEADERS), { status: 401 });
  });
}

test('a context that never settles gives a time-out, and not the errors of validation', async (t) => {
  const context = () => new Promise(() => {});
  const { url } = await serve(t, { ...options, context, limits: { executionTimeout: 20 } });
  for (const answer of [await send(url, '{ hiddenFeld }'), await send(`${url}?sdl`)])
    t.is(answer.error.code, 'EXECUTION_TIMEOUT');
});

test('a syntax error tells nothing of the schema, so it needs no context', async (t) => {
  const { url } = await serve(t, { ...options, context: refuseStrangers });
  t.is((await send(url, '{')).error.code, 'GRAPHQL_PARSE_FAILED');
});

test('a validation rule that refuses introspection refuses the SDL too', async (t) => {
  const closed = await serve(t, { ...options, validationRules: [NoSchemaIntrospectionCustomRule] });
  t.like(await send(`${closed.url}?sdl`), { status: 400, error: { code: 'GRAPHQL_VALIDATION_FAILED' } });
  const open = await serve(t, { ...options, validationRules: [() => ({})] });
  t.like(await send(`${open.url}?sdl`), { status: 200 });
});

test('onlyPersisted refuses the SDL, unless an interceptor allows it where introspection is off', async (t) => {
  const persisted = { ...options, documents: {}, onlyPersisted: true };
  const closed = await serve(t, persisted);
  t.like(await send(`${closed.url}?sdl`), {
    status: 404,
    error: { message: 'The SDL is not served ("onlyPersisted" is on).' },
  });
  const httpInterceptors = [{ onCreate: (_, request) => request.allowIntrospection() }];
  const open = await serve(t, { ...persisted, introspection: false, httpInterceptors });
  t.like(await send(`${open.url}?sdl`), { status: 200 });
});
