import { useEngine, useExtendContext } from '@envelop/core';
import { makeExecutableSchema } from '@graphql-tools/schema';
import { mapSchema } from '@graphql-tools/utils';
import test from 'ava';
import { execute, GraphQLError, parse, subscribe } from 'graphql';
import { envelop } from '../../lib/envelop/index.js';
import { createServer, directiveTypeDefs } from '../../lib/index.js';
import { start } from '../plugins/fixture.js';
import { serve, until } from '../support/server.js';

const typeDefs = 'type Query { a: Int }';
const PHASES = ['onEnveloped', 'onParse', 'onValidate', 'onContextBuilding', 'onExecute', 'onSubscribe'];

test('every phase runs in order, for a cached document too', async (t) => {
  const seen = [];
  const plugin = Object.fromEntries(PHASES.map((phase) => [phase, () => void seen.push(phase)]));
  const { ask, open } = await start(t, [
    envelop([false, plugin, useExtendContext(() => ({ nickname: 'nick' }))]),
  ]);
  for (let run = 0; run < 2; run++) {
    t.deepEqual(await ask('{ me }'), { data: { me: 'nick' } });
    t.deepEqual(seen.splice(0), PHASES.slice(0, 5));
  }
  t.deepEqual(await (await open('subscription { counted(to: 1) }')).data(), { counted: 1 });
  t.deepEqual(seen, PHASES.toSpliced(4, 1));
});

test("a plugin's rule refuses a document for one user, as a failure", async (t) => {
  const rule = (context) => ({ Field: () => context.reportError(new GraphQLError('No fields for you.')) });
  const plugin = {
    onValidate({ context, addValidationRule }) {
      if (context.user.id === 'bob') addValidationRule(rule);
    },
  };
  const { ask, open } = await start(t, [envelop([plugin])]);
  t.deepEqual(await ask('{ me }', 'ann'), { data: { me: 'ann' } });
  const payload = [{ message: 'No fields for you.', extensions: { code: 'GRAPHQL_VALIDATION_FAILED' } }];
  for (const query of ['{ me }', 'query @live { me }', 'subscription { said }'])
    t.deepEqual(await (await open(query, 'bob')).next(), { id: '1', type: 'error', payload });
});

test('plugins see the errors of an invalid document, and cannot make it valid', async (t) => {
  const seen = [];
  const plugin = {
    onParse: () => (done) => void seen.push(done.result.message ?? 'parsed'),
    onValidate: () => (done) => {
      seen.push(done.result[0].message);
      done.setResult([]);
    },
  };
  const { ask } = await start(t, [envelop([plugin])], { limits: { maxTokens: 5 } });
  const codes = [];
  for (const query of ['{', '{ zzz }', '{ me me me me me me }'])
    codes.push((await ask(query)).errors[0].extensions.code);
  t.deepEqual(codes, ['GRAPHQL_PARSE_FAILED', 'GRAPHQL_VALIDATION_FAILED', 'LIMIT_EXCEEDED']);
  t.deepEqual(seen, [
    'Syntax Error: Expected Name, found <EOF>.',
    'parsed',
    'Cannot query field "zzz" on type "Query".',
  ]);
});

test('a document that onParse sets is the one that runs', async (t) => {
  const plugin = { onParse: ({ setParsedDocument }) => setParsedDocument(parse('{ other: me }')) };
  const { ask } = await start(t, [envelop([plugin])]);
  t.deepEqual(await ask('{ me }'), { data: { other: 'ann' } });
});

test('wrapped resolvers run inside @authorize, in a copy of the schema for each server', async (t) => {
  const schema = makeExecutableSchema({
    typeDefs: [directiveTypeDefs, 'type Query { a: Int, b: Int @authorize }'],
  });
  const plugin = envelop([
    { onSchemaChange: ({ schema, replaceSchema }) => replaceSchema(mapSchema(schema)) },
    {
      onSchemaChange({ schema }) {
        for (const field of Object.values(schema.getQueryType().getFields())) field.resolve = () => 1;
      },
    },
  ]);
  const apps = [await serve(t, { schema, plugins: [plugin] }), await serve(t, { schema, plugins: [plugin] })];
  for (const { server } of apps)
    t.deepEqual((await server.execute({ query: '{ a b }' })).data, { a: 1, b: null });
  t.false(Object.values(schema.getQueryType().getFields()).some(({ resolve }) => resolve));
});

test("@authorize and masking hold for a plugin that runs graphql-js's executor", async (t) => {
  for (const plugin of [envelop([useEngine({ execute, subscribe })]), { execute: (args) => execute(args) }]) {
    const { ask } = await start(t, [plugin]);
    const query = '{ adminOnly admitted broken }';
    const { data, errors } = await ask(query, 'bob');
    t.deepEqual(data, { adminOnly: null, admitted: null, broken: null });
    t.is(errors[2].message, 'Unexpected error.');
    t.is((await ask(query, 'ann:admin')).data.adminOnly, 'for admins');
  }
});

test('onNext sees each event, and onEnd a client that leaves', async (t) => {
  let hasEnded = false;
  const hooks = {
    onNext: ({ result, setResult }) => setResult({ ...result, extensions: { seen: true } }),
    onEnd: () => void (hasEnded = true),
  };
  const { open, pubsub, server } = await start(t, [
    envelop([{ onSubscribe: () => ({ onSubscribeResult: () => hooks }) }]),
  ]);
  const socket = await open('subscription { said }');
  await until(() => server.stats().subscriptions === 1);
  await pubsub.publish('room:a', 'hi');
  t.deepEqual((await socket.next()).payload, { data: { said: 'hi' }, extensions: { seen: true } });
  socket.ws.terminate();
  await until(() => hasEnded);
});

test('a hook that would never be called stops the start-up, and is named', (t) => {
  class Guard {
    onRequest() {}
  }
  for (const [plugin, message] of [
    [{ onParams() {}, onExecute() {}, onResultProcess() {} }, /index 1 has .*: onParams, onResultProcess\./],
    [new Guard(), /: onRequest\./],
    [{ instrumentation: { execute() {}, request() {} } }, /: instrumentation\.request\./],
    [{ requestDidStart() {} }, /: requestDidStart\./],
    [{ onPluginInit: ({ addPlugin }) => addPlugin(new Guard()) }, /another has added has .*: onRequest\./],
    [useExtendContext, /index 1 must be an object/],
    [Promise.resolve({}), /index 1 must be an object/],
  ]) {
    t.throws(() => createServer({ typeDefs, plugins: [envelop([null, plugin])] }), { message });
  }
});

test('a schema that is replaced too late is named, and nothing runs', async (t) => {
  const late = { onEnveloped: ({ setSchema }) => setSchema(makeExecutableSchema({ typeDefs })) };
  const { ask, logs, calls } = await start(t, [envelop([late])]);
  t.is((await ask('{ secret }')).errors[0].message, 'Unexpected error.');
  t.regex(logs[0].err.message, /"setSchema" or "replaceSchema" after start-up/);
  t.deepEqual(calls, []);

  const replacing = envelop([
    { onSchemaChange: ({ schema, replaceSchema }) => replaceSchema(mapSchema(schema)) },
  ]);
  const server = createServer({
    typeDefs,
    plugins: [envelop([]), replacing],
    logger: { warn() {}, error() {} },
  });
  t.teardown(() => server.close());
  await t.throwsAsync(server.listen({ port: 0 }), { message: /A later plugin has replaced the schema/ });
  t.is((await server.execute({ query: '{ a }' })).data, undefined);
});

test('close disposes of every plugin, and waits no longer than its time-out', async (t) => {
  const disposed = [];
  const { server, logs } = await start(t, [
    envelop([
      { [Symbol.asyncDispose]: async () => void disposed.push('first') },
      { onDispose: () => Promise.reject(new Error('Broken.')) },
      { onDispose: () => void disposed.push('last') },
    ]),
  ]);
  await server.close();
  t.deepEqual([disposed, logs[0].err.errors[0].message], [['last', 'first'], 'Broken.']);
  const stuck = await start(t, [envelop([{ onDispose: () => new Promise(() => {}) }])]);
  await t.notThrowsAsync(stuck.server.close({ timeout: 10 }));
});

test('an outer plugin may give envelop a context of its own making', async (t) => {
  const outer = { execute: (args, next) => next({ ...args, contextValue: { nickname: 'Annie' } }) };
  const { ask } = await start(t, [outer, envelop([])]);
  t.like(await ask('{ me adminOnly }'), { data: { me: 'Annie', adminOnly: null } });
  t.deepEqual(await ask('{ adminOnly }', 'ann:admin'), { data: { adminOnly: 'for admins' } });
});
