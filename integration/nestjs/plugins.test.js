import assert from 'node:assert/strict';
import { test } from 'node:test';
import { GraphQLSchemaHost, ResolverDecoratorHost } from '@nestjs/graphql';
import { GraphQLError, parse, subscribe } from 'graphql';
import { apollo } from 'molinillo/apollo';
import { codeFirst, schemaFirst } from './dist/module.js';
import { GuardPlugin, Journal, ScopedPlugin, withPlugins } from './dist/plugins.js';
import { ADAPTERS, as, start, until } from './harness.js';

for (const adapter of Object.keys(ADAPTERS)) {
  test(`plugins of both kinds and @Plugin() classes run in order, on ${adapter}`, async (t) => {
    let lines;
    const own = (name) => ({
      execute(args, next) {
        lines.push(name);
        return next(args);
      },
    });
    const listed = {
      requestDidStart: async ({ contextValue }) => ({
        didResolveOperation: async () =>
          void lines.push(`listed ${typeof contextValue.req.headers.authorization}`),
      }),
    };
    const alias = { provide: 'alias', useExisting: GuardPlugin };
    const module = withPlugins(
      codeFirst({ plugins: [own('outer'), listed, own('inner')], subscriptions: true }),
      GuardPlugin,
      alias,
    );
    const { app, http, socket } = await start(t, adapter, module);
    ({ lines } = app.get(Journal));
    assert.deepEqual(lines.splice(0), ['start']);
    for (const send of [http, socket]) {
      assert.deepEqual(await send('query Me { me }', as('ana')), { data: { me: 'ana' } });
      assert.deepEqual(lines.splice(0), ['outer', 'listed string', 'class Me', 'inner']);
    }
    await app.close();
    assert.deepEqual(lines, ['stop']);
  });
}

test("a @Plugin() class guards every transport, and Nest's exceptions keep their codes", async (t) => {
  const { http, socket } = await start(t, 'express', withPlugins(codeFirst({}), GuardPlugin));
  for (const send of [http, socket])
    assert.deepEqual(await send('query Refused { me }', as('ana')), {
      errors: [{ message: 'Refused by the plugin.' }],
    });
  assert.equal((await http('{ me }')).errors[0].extensions.code, 'UNAUTHENTICATED');
});

test('a plugin that cannot run stops the app', async (t) => {
  for (const [module, message] of [
    [withPlugins(codeFirst({}), ScopedPlugin), /ScopedPlugin must be a singleton/],
    [withPlugins(codeFirst({ plugins: [apollo([])] }), GuardPlugin), /takes one apollo\(\)/],
    [
      codeFirst({ plugins: [{ serverWillStart: () => Promise.reject(new Error('No registry.')) }] }),
      /No registry/,
    ],
    [
      codeFirst({ plugins: [{ execute() {}, requestDidStart() {} }] }),
      /both Apollo's "requestDidStart" and "execute"/,
    ],
    [codeFirst({ plugins: [{ onExecute() {} }] }), /onExecute/],
    [codeFirst({ cache: 'bounded' }), /"cache" is for Apollo's plugins/],
  ]) {
    await assert.rejects(start(t, 'express', module), message);
  }
});

test("graphql-ws's onConnect guards sockets, and onDisconnect hears of those that it let in", async (t) => {
  const left = [];
  const seen = [];
  const hooks = {
    onConnect({ connectionParams: { name }, extra }) {
      if (name === 'closed') return extra.socket.close(4000, 'Go away.');
      if (name === 'crash') throw new Error('Broken.');
      if (name === 'stranger') throw new GraphQLError('Members only.');
      extra.name = name;
      return name === 'ana' && { greeting: 'hello' };
    },
    onDisconnect: ({ extra }, code) => void left.push([extra.name, code]),
  };
  const context = ({ extra }) => void seen.push(extra.name);
  const module = codeFirst({ subscriptions: { 'graphql-ws': hooks }, context });
  const { socket, connect } = await start(t, 'express', module);
  await assert.rejects(socket('{ __typename }', { name: 'bo' }), { code: 4403 });
  await assert.rejects(socket('{ __typename }', { name: 'stranger' }), {
    code: 4403,
    reason: 'Members only.',
  });
  await assert.rejects(socket('{ __typename }', { name: 'closed' }), { code: 4000, reason: 'Go away.' });
  await assert.rejects(socket('{ __typename }', { name: 'crash' }), { code: 4500, reason: 'Broken.' });

  const client = connect({ name: 'ana' });
  const acknowledged = new Promise((resolve) =>
    client.on('connected', (_socket, payload) => resolve(payload)),
  );
  await client.iterate({ query: '{ __typename }' }).next();
  assert.deepEqual(await acknowledged, { greeting: 'hello' });
  await client.dispose();
  await until(() => left.length > 0);
  assert.deepEqual([seen, left], [['ana'], [['ana', 1000]]]);
});

test("Nest's request hooks see each operation, also one that is invalid", async (t) => {
  const ended = [];
  function prepare(app) {
    const host = app.get(ResolverDecoratorHost);
    host.setOnRequestStartHook(({ query }) => query);
    host.setOnRequestEndHook(
      ({ state, operationName, errors }) => void ended.push([state, operationName, errors?.length]),
    );
  }
  const { http, socket } = await start(t, 'express', codeFirst({}), { prepare });
  await socket('query Me { me }', as('ana'));
  await http('{ me }');
  await http('{ nope }');
  assert.deepEqual(ended, [
    ['query Me { me }', 'Me', undefined],
    ['{ me }', undefined, 1],
    ['{ nope }', undefined, 1],
  ]);
});

test("ApolloDriver's options for errors and their status", async (t) => {
  const formatError = (error) => ({ ...error, extensions: { ...error.extensions, http: { status: 418 } } });
  async function refusal(config) {
    const response = await (await start(t, 'express', codeFirst({ formatError, ...config }))).post('{ me }');
    return [response.status, (await response.json()).errors[0].message];
  }
  assert.deepEqual(await refusal({}), [418, 'Unauthorized']);
  assert.deepEqual(await refusal({ preserveHttpStatusForExecutionErrors: true }), [200, 'Unauthorized']);
  assert.deepEqual(await refusal({ autoTransformHttpErrors: false }), [418, 'Unexpected error.']);
});

test("the app's schema still runs under graphql-js", async (t) => {
  const { app, state } = await start(t, 'express', schemaFirst({}));
  const { schema } = app.get(GraphQLSchemaHost);
  const events = await subscribe({
    schema,
    document: parse('subscription { said(to: "bo") }'),
    contextValue: {},
  });
  let first;
  void events.next().then(({ value }) => (first = value));
  await until(async () => {
    await state.pubsub.publish('notes', { to: 'bo', text: 'hi' });
    return first;
  });
  await events.return();
  assert.equal(first.data.said, 'hi');
});
