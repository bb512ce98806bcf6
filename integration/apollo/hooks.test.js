import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ApolloServer } from '@apollo/server';
import { ApolloServerPluginDisableSuggestions } from '@apollo/server/plugin/disableSuggestions';
import { ApolloServerPluginLandingPageLocalDefault } from '@apollo/server/plugin/landingPage/default';
import { ApolloServerPluginSubscriptionCallback } from '@apollo/server/plugin/subscriptionCallback';
import { makeExecutableSchema } from '@graphql-tools/schema';
import { GraphQLError } from 'graphql';
import { apollo } from 'molinillo/apollo';
import { build, mockService, onRequest, start, until } from './harness.js';

/** A plugin with every request hook, which notes each call and what it could see. */
function recorder(name, notes) {
  const note = (...parts) => void notes.push([name, ...parts].join(' '));
  const noting = (hook, result) => async (context) => {
    const { queryHash, document, operationName, errors, response } = context;
    const sent = response.body?.singleResult;
    const seen = [queryHash, !!document, operationName, errors?.length, sent?.data, sent?.errors?.length];
    note(hook, JSON.stringify(seen));
    return result;
  };
  const execution = {
    executionDidEnd: async (error) => note('executionDidEnd', error),
    willResolveField({ info, args, source }) {
      note('willResolveField', info.fieldName, JSON.stringify([args, source]));
      return (error, value) => note('didResolveField', info.fieldName, error?.message, JSON.stringify(value));
    },
  };
  return {
    requestDidStart: noting('requestDidStart', {
      didResolveSource: noting('didResolveSource'),
      parsingDidStart: noting('parsingDidStart', async (error) => note('parsingDidEnd', error?.message)),
      validationDidStart: noting('validationDidStart', async (errors) =>
        note('validationDidEnd', errors?.length),
      ),
      didResolveOperation: noting('didResolveOperation'),
      responseForOperation: noting('responseForOperation', null),
      executionDidStart: noting('executionDidStart', execution),
      didEncounterErrors: noting('didEncounterErrors'),
      willSendResponse: noting('willSendResponse'),
    }),
  };
}

for (const transport of ['http', 'socket']) {
  test(`hooks run as they do in Apollo Server itself, over ${transport}`, async (t) => {
    const schema = () =>
      makeExecutableSchema({
        typeDefs:
          'type Query { book(id: ID): Book, fails: Int } type Book { title: String } type Mutation { add: Int }',
        resolvers: {
          Query: { book: async () => ({ title: 'Cacao' }), fails: () => Promise.reject(new Error('No.')) },
          Mutation: { add: () => 1 },
        },
      });
    const guard = onRequest({
      async didResolveOperation({ operationName }) {
        if (operationName === 'Refused') throw new GraphQLError('Refused.');
      },
    });
    const notes = [];
    const plugins = () => [recorder('first', notes), recorder('second', notes), guard];
    const oracle = new ApolloServer({
      schema: schema(),
      plugins: plugins(),
      stopOnTerminationSignals: false,
    });
    t.after(() => oracle.stop());
    const { [transport]: send } = await start(t, plugins(), { schema: schema() });
    for (const query of [
      'query Named { book(id: 1) { title } }',
      'mutation { add }',
      '{ fails }',
      'query Refused { fails }',
      '{',
      '{ nope }',
    ]) {
      await oracle.executeOperation({ query });
      const expected = notes.splice(0);
      assert.match(expected.at(-1), /^second willSendResponse/);
      await send(query);
      assert.deepEqual(notes.splice(0), expected, query);
    }
  });

  test(`didEncounterErrors sees the cause, and the client what willSendResponse leaves, over ${transport}`, async (t) => {
    const causes = [];
    const plugin = onRequest({
      didEncounterErrors: async ({ errors: [error] }) =>
        void causes.push([error.path, error.originalError.message]),
      async willSendResponse({ response: { body } }) {
        body.singleResult.errors = body.singleResult.errors.map((error) => ({
          ...error,
          message: `${error.message}?`,
        }));
        body.singleResult.data.echo += '!';
        body.singleResult.extensions = { cost: 2 };
      },
    });
    const formatError = (error) => ({ ...error, message: `Sorry. ${error.message}` });
    const { [transport]: send, logged } = await start(t, [plugin], { formatError });
    const { data, errors, extensions } = await send('{ broken echo(text: "hi") }');
    assert.deepEqual(causes, [[['broken'], 'the database password']]);
    assert.deepEqual([data, extensions], [{ broken: null, echo: 'hi!' }, { cost: 2 }]);
    assert.deepEqual(
      errors.map(({ message, path }) => [message, path]),
      [['Sorry. Unexpected error.?', ['broken']]],
    );
    assert.equal(logged.filter((line) => line.includes('the database password')).length, 1);
  });

  test(`a plugin answers, changes variables and adds to the context, over ${transport}`, async (t) => {
    const plugin = onRequest({
      async didResolveOperation({ request, contextValue }) {
        if (request.variables) request.variables.text = request.variables.text.trim();
        contextValue.mark = 'marked';
      },
      async responseForOperation({ operationName }) {
        const body = { kind: 'single', singleResult: { data: { me: 'canned' } } };
        return operationName === 'Canned' ? { http: { headers: new Map() }, body } : null;
      },
      executionDidStart: async () => ({
        willResolveField: ({ args, contextValue }) => void (args.text += ` ${contextValue.mark}`),
      }),
    });
    const { [transport]: send, calls } = await start(t, [plugin]);
    assert.deepEqual(await send('query Canned { me }'), { data: { me: 'canned' } });
    const request = { query: 'query ($text: String!) { echo(text: $text) }', variables: { text: ' hi ' } };
    assert.deepEqual(await send(request), { data: { echo: 'hi marked' } });
    assert.deepEqual(calls, ['echo']);
  });

  test(`a hook that crashes fails the request, and is reported, over ${transport}`, async (t) => {
    const reported = [];
    const plugins = [
      onRequest({ willSendResponse: () => Promise.reject(new Error('the database password')) }),
      { unexpectedErrorProcessingRequest: async ({ error }) => void reported.push(error.message) },
    ];
    const { [transport]: send } = await start(t, plugins);
    const { data, errors } = await send('{ me }');
    assert.deepEqual([data, errors[0].message], [undefined, 'Unexpected error.']);
    assert.deepEqual(reported, ['the database password']);
  });
}

test('a plugin sets the status and headers, also of a request that is invalid', async (t) => {
  const plugin = onRequest({
    async willSendResponse({ response, errors }) {
      response.http.status = errors ? 422 : 202;
      response.http.headers.set('X-Shop', 'open');
    },
  });
  const { post } = await start(t, [plugin, ApolloServerPluginDisableSuggestions()]);
  const [valid, invalid] = [await post('{ me }'), await post('{ boo }')];
  assert.deepEqual([valid.status, valid.headers.get('x-shop')], [202, 'open']);
  assert.deepEqual([invalid.status, invalid.headers.get('x-shop')], [422, 'open']);
  assert.equal((await invalid.json()).errors[0].message, 'Cannot query field "boo" on type "Query".');
});

test('a plugin is told how the request came', async (t) => {
  const seen = [];
  const plugin = onRequest({
    async didResolveSource({ request: { http, extensions }, source, metrics, requestIsBatched }) {
      seen.push([http.method, http.search, extensions, source, metrics.persistedQueryHit, requestIsBatched]);
    },
  });
  const { http, socket, url } = await start(t, [plugin]);
  await fetch(`${url}?documentId=book`);
  await http([{ query: '{ me }' }]);
  await socket({ query: '{ me }', extensions: { a: 1 } });
  assert.deepEqual(seen, [
    ['GET', '?documentId=book', undefined, '{ book { title } }', true, false],
    ['POST', '', undefined, '{ me }', false, true],
    ['POST', '', { a: 1 }, '{ me }', false, false],
  ]);
});

test('server hooks run in order: a request waits for the start, and the stop for the request', async (t) => {
  const notes = [];
  const gates = {};
  const gate = (name) => new Promise((open) => (gates[name] = open));
  const plugin = {
    async serverWillStart({ schema }) {
      await gate('start');
      notes.push(`started ${schema.getQueryType()}`);
      return {
        schemaDidLoadOrUpdate: ({ apiSchema }) => notes.push(`loaded ${apiSchema.getQueryType()}`),
        drainServer: async () => notes.push('draining'),
        serverWillStop: async () => notes.push('stopping'),
      };
    },
    async requestDidStart() {
      await gate('request');
      notes.push('request');
    },
  };
  const { server } = build(t, [plugin]);
  const result = server.execute({ query: '{ echo(text: "hi") }' });
  await until(() => gates.start && server.stats().operations === 1);
  assert.equal(gates.request, undefined);
  gates.start();
  await until(() => gates.request);
  const closed = server.close();
  await until(() => notes.includes('draining'));
  gates.request();
  await closed;
  assert.deepEqual(await result, { data: { echo: 'hi' } });
  assert.deepEqual(notes, ['started Query', 'loaded Query', 'draining', 'request', 'stopping']);
});

test('after a failed start nothing is served, and the plugins that did start are stopped', async (t) => {
  const notes = [];
  const { server, calls } = build(t, [
    { serverWillStart: () => Promise.reject(new Error('No registry.')) },
    {
      serverWillStart: async () => ({ serverWillStop: async () => notes.push('stopped') }),
      startupDidFail: async ({ error }) => notes.push(error.message),
    },
  ]);
  await assert.rejects(server.listen({ port: 0 }), /No registry/);
  assert.ok((await server.execute({ query: '{ me }' })).errors);
  await server.close();
  assert.deepEqual([notes, calls], [['No registry.', 'stopped'], []]);
});

test('what cannot be honoured stops the start-up, and is named', async (t) => {
  const { server } = build(t, [ApolloServerPluginLandingPageLocalDefault()]);
  await assert.rejects(server.listen({ port: 0 }), /"renderLandingPage"/);
  assert.throws(
    () => apollo([ApolloServerPluginDisableSuggestions]),
    /"plugins\[0\]" must be an Apollo Server plugin/,
  );
  for (const hook of ['contextCreationDidFail', 'invalidRequestWasReceived'])
    assert.throws(() => apollo([{ [hook]() {} }]), new RegExp(hook));
  assert.throws(() => apollo([], { cache: new Set() }), /"cache" must be an object with the methods/);
  assert.throws(() => build(t, [], { plugins: [apollo([]), apollo([])] }), /takes one apollo\(\)/);

  const plugins = [apollo([])];
  const first = await start(t, [], { plugins });
  await assert.rejects(start(t, [], { plugins }), /in use by another server/);
  await first.server.close();
  assert.ok((await (await start(t, [], { plugins })).http('{ me }')).data);
});

test('what shows only in a request fails that request, and is named', async (t) => {
  const body = { kind: 'incremental', initialResult: { hasNext: true } };
  for (const [plugin, named] of [
    [
      { requestDidStart: async ({ request }) => void (request.query = '{ book { id } }') },
      /"requestDidStart"/,
    ],
    [onRequest({ responseForOperation: async () => ({ body }) }), /"responseForOperation"/],
    [
      onRequest({ willSendResponse: async ({ response }) => void (response.body = body) }),
      /"willSendResponse"/,
    ],
  ]) {
    const { http, logged } = await start(t, [plugin]);
    const { data, errors } = await http('{ me }');
    assert.equal(data, undefined);
    assert.match(errors[0].message, named);
    assert.match(logged.join(), named);
  }
});

test('the subscription callback plugin is refused before it calls back', async (t) => {
  const { endpointUrl, received } = await mockService(t);
  const { socket, calls } = await start(t, [ApolloServerPluginSubscriptionCallback()]);
  const subscription = { callbackUrl: endpointUrl, subscriptionId: '1', verifier: 'v' };
  const { errors } = await socket({ query: 'subscription { renamed { id } }', extensions: { subscription } });
  assert.match(errors[0].message, /"responseForOperation" can refuse a subscription/);
  assert.deepEqual([received, calls], [[], []]);
});
