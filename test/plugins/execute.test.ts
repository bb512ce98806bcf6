import test from 'ava';
import { buildSchema, GraphQLError, parse, visit } from 'graphql';
import { createServer } from '../../lib/index.js';
import { gate, post, until } from '../support/server.js';
import { denied, start } from './fixture.js';

const running = (query) => ({ execute: (args, next) => next({ ...args, document: parse(query) }) });
const codes = ({ errors }) => errors.map(({ extensions }) => extensions.code);

test('the first plugin is outermost, and each may change the result', async (t) => {
  const order = [];
  const plugin = (name) => ({
    async execute(args, next) {
      order.push(`enter ${name}`);
      const result = await next();
      order.push(`leave ${name}`);
      return { ...result, extensions: { ...result.extensions, [name]: args.operationName } };
    },
  });
  const { ask } = await start(t, [plugin('a'), plugin('b')]);
  t.deepEqual(await ask('query Mine { me }', 'ann', { operationName: 'Mine' }), {
    data: { me: 'ann' },
    extensions: { b: 'Mine', a: 'Mine' },
  });
  t.deepEqual(order, ['enter a', 'enter b', 'leave b', 'leave a']);
});

test('a plugin that does nothing changes no byte, status or log', async (t) => {
  const plain = await start(t, []);
  const wrapped = await start(t, [{ execute: (_, next) => next() }]);
  const headers = { accept: 'application/graphql-response+json', authorization: 'Bearer ann' };
  for (const query of [
    '{ __proto__: me note { id salary } }',
    '{ broken\n refused }',
    '{ early }',
    '{ no }',
  ]) {
    const [expected, actual] = await Promise.all(
      [plain, wrapped].map(({ url }) => post(url, query, headers)),
    );
    t.deepEqual([actual.status, actual.text], [expected.status, expected.text]);
  }
  t.deepEqual(
    wrapped.logs.map(({ err }) => err.message),
    ['The password is hunter2.'],
  );
});

test('next takes other variables, another root value and another context', async (t) => {
  const shared = { nickname: 'shared' };
  let change;
  const { ask } = await start(t, [{ execute: (args, next) => next({ ...args, ...change(args) }) }]);
  const echo = () => ask('query ($text: String) { echo(text: $text) }', 'ann', { variables: { text: 'a' } });
  change = ({ variableValues }) => void (variableValues.text += 'b');
  t.deepEqual(await echo(), { data: { echo: 'ab' } });
  change = () => ({ variableValues: { text: 1 } });
  t.deepEqual(codes(await echo()), ['BAD_USER_INPUT']);
  change = () => ({ rootValue: { prefix: 'root' } });
  t.deepEqual(await echo(), { data: { echo: 'root' } });
  change = () => ({ contextValue: shared });
  t.deepEqual((await ask('{ me adminOnly }', 'ann:admin')).data, { me: 'shared', adminOnly: 'for admins' });
  t.deepEqual((await ask('{ me adminOnly }', 'bob')).data, { me: 'shared', adminOnly: null });
});

test('each call of next gets variables of its own', async (t) => {
  const { ask } = await start(t, [{ execute: (_, next) => next().then(() => next()) }]);
  const result = await ask('query ($r: Range) { echo(range: $r) }', 'ann', { variables: { r: { from: 1 } } });
  t.deepEqual(result, { data: { echo: '1' } });
});

test("a rewritten document is its user's alone, and its errors point into the client's text", async (t) => {
  const dropSecret = (document) =>
    visit(document, { Field: ({ name }) => (name.value === 'secret' ? null : undefined) });
  const { ask } = await start(t, [
    {
      execute: (args, next) =>
        args.contextValue.user.id === 'ann' ? next() : next({ ...args, document: dropSecret(args.document) }),
    },
  ]);
  // So many runs that both plans are compiled.
  for (let run = 0; run < 12; run++) {
    t.deepEqual((await ask('{ secret      refused }', 'ann')).data, { secret: 'the secret', refused: null });
    const { data, errors } = await ask('{ secret      refused }', 'bob');
    t.deepEqual([data, errors[0].locations], [{ refused: null }, [{ line: 1, column: 15 }]]);
  }
});

test('a document may be rewritten in more ways than are cached', async (t) => {
  let count = 0;
  const { ask } = await start(t, [
    { execute: (args, next) => running(`{ a${count}: me }`).execute(args, next) },
  ]);
  for (; count < 20; count++) t.deepEqual(await ask('{ me }'), { data: { [`a${count}`]: 'ann' } });
});

test('the cached document cannot be changed in place', async (t) => {
  const { ask } = await start(t, [
    {
      execute({ document, contextValue }, next) {
        const [field] = document.definitions[0].selectionSet.selections;
        if (contextValue.user.id === 'ann') field.name.value = 'secret';
        return next();
      },
    },
  ]);
  t.deepEqual(codes(await ask('{ me }', 'ann')), ['INTERNAL_SERVER_ERROR']);
  t.deepEqual(await ask('{ me }', 'bob'), { data: { me: 'bob' } });
});

for (const field of ['adminOnly', 'early', 'admitted']) {
  test(`@authorize holds for a field that a plugin adds (${field})`, async (t) => {
    const { ask, open } = await start(t, [running(`{ ${field} }`)]);
    t.deepEqual(codes(await ask('{ secret }', 'bob')), ['AUTH_NOT_AUTHORIZED']);
    const admin = await open('query @live { secret }', 'ann:admin');
    t.deepEqual(await admin.data(), { [field]: 'for admins' });
    const other = await open('query @live { secret }', 'bob');
    t.deepEqual(codes((await other.next()).payload), ['AUTH_NOT_AUTHORIZED']);
  });
}

test('what next cannot honour fails the request, and the log names it', async (t) => {
  let change;
  let kept;
  const { ask, logs, calls } = await start(t, [
    {
      execute(args, next) {
        kept ??= args.contextValue;
        return next({ ...args, ...change });
      },
    },
  ]);
  await ask('{ me }');
  const quoted = visit(parse('{ a: me }'), {
    Name: (node) => (node.value === 'a' ? { ...node, value: 'a":1,"b' } : undefined),
  });
  for (const [given, message] of [
    [{ schema: buildSchema('type Query { secret: String }') }, /another "schema"/],
    [{ fieldResolver() {} }, /"fieldResolver"/],
    [{ typeResolver() {} }, /"typeResolver"/],
    [{ contextValue: kept }, /of another execution/],
    [{ document: '{ me }' }, /no parsed "document"/],
    [{ document: parse('mutation { write }') }, /a mutation in place of a query/],
  ]) {
    change = given;
    t.deepEqual(codes(await ask('{ secret }')), ['INTERNAL_SERVER_ERROR']);
    t.regex(logs.pop().err.message, message);
  }
  change = { document: quoted };
  t.regex((await ask('{ secret }')).errors[0].message, /Names must only contain/);
  change = { document: parse('{ nothing }') };
  t.deepEqual(codes(await ask('{ secret }')), ['GRAPHQL_VALIDATION_FAILED']);
  t.deepEqual(calls, []);
});

test('a plugin sees the cause of an error, and no copy of it escapes masking', async (t) => {
  let copy;
  const seen = [];
  const { ask } = await start(t, [
    {
      async execute(_, next) {
        const { data, errors } = await next();
        seen.push([errors[0] instanceof GraphQLError, errors[0].originalError.message, errors[0].path]);
        return { data, errors: errors.map(copy) };
      },
    },
  ]);
  for (copy of [
    (error) => error,
    (error) => ({ ...error }),
    (error) => JSON.parse(JSON.stringify(error)),
    (error) => Object.assign(error, { extensions: { eventId: 1 } }),
  ]) {
    t.like((await ask('{ broken }')).errors[0], { message: 'Unexpected error.', path: ['broken'] });
    t.deepEqual(seen.pop(), [true, 'The password is hunter2.', ['broken']]);
  }
});

test('what a plugin writes on a denial reaches no other request', async (t) => {
  const { ask } = await start(t, [
    {
      async execute({ contextValue: { user } }, next) {
        const result = await next();
        const [error] = result.errors;
        error.extensions[user.id] = true;
        error.originalError.extensions[user.id] = true;
        return result;
      },
    },
  ]);
  await ask('{ adminOnly }', 'ann');
  const { errors } = await ask('{ adminOnly }', 'bob');
  t.deepEqual(errors[0].extensions, { code: 'AUTH_NOT_AUTHORIZED', bob: true });
});

test("a result with no data has a failure's status, and no result at all is an error", async (t) => {
  let result;
  const { url, logs } = await start(t, [{ execute: () => result }]);
  const ask = () => post(url, '{ me }', { accept: 'application/graphql-response+json' });
  result = { errors: [denied()], extensions: { retry: false } };
  t.like(await ask(), { status: 403, body: { extensions: { retry: false } } });
  result = { errors: [new GraphQLError('Slow down.', { extensions: { http: { status: 429 } } })] };
  t.like(await ask(), { status: 429, text: '{"errors":[{"message":"Slow down."}]}' });
  for (result of [undefined, {}, { errors: 'no' }]) {
    t.is((await ask()).status, 500);
    t.regex(logs.pop().err.message, /"execute" must give a result/);
  }
});

test('next settles when the operation times out or its client leaves', async (t) => {
  const results = [];
  const plugin = {
    async execute(_, next) {
      results.push(await next());
      return results.at(-1);
    },
  };
  const held = gate();
  const patient = await start(t, [plugin], { slow: held.wait });
  const socket = await patient.open('{ slow }');
  await held.reached;
  socket.ws.terminate();
  await until(() => results.length === 1);
  const hasty = await start(t, [plugin], { slow: held.wait, limits: { executionTimeout: 20 } });
  t.deepEqual(codes(await hasty.ask('{ slow }')), ['EXECUTION_TIMEOUT']);
  await until(() => results.length === 2);
  t.is(results[1].data, null);
});

test('a plugin that never answers times out, and its late next runs nothing', async (t) => {
  let late;
  const plugin = { execute: (_, next) => new Promise(() => (late = next)) };
  const { ask, calls } = await start(t, [plugin], { limits: { executionTimeout: 20 } });
  t.deepEqual(codes(await ask('mutation { write }')), ['EXECUTION_TIMEOUT']);
  t.is((await late()).data, null);
  t.deepEqual(calls, []);
});

test('a mutation does not start if its user is disconnected while a plugin waits', async (t) => {
  const held = gate();
  const { ask, calls, server } = await start(t, [{ execute: (_, next) => held.wait().then(() => next()) }]);
  const answer = ask('mutation { write }');
  await held.reached;
  await server.disconnectUser('ann');
  held.release();
  t.is((await answer).data, undefined);
  t.deepEqual(calls, []);
});

test('plugins run inside aroundExecution', async (t) => {
  const order = [];
  const aroundExecution = async (_, run) => {
    order.push('begin');
    await run();
    order.push('commit');
  };
  const plugin = { execute: (_, next) => next().finally(() => order.push('plugin')) };
  const { ask } = await start(t, [plugin], { aroundExecution });
  t.deepEqual(await ask('mutation { write }'), { data: { write: 1 } });
  t.deepEqual(order, ['begin', 'plugin', 'commit']);
});

test('a plugin that would guard nothing stops the start-up', (t) => {
  const execute = (_, next) => next();
  for (const [plugin, message] of [
    [{ onExecute() {} }, /plugins\[0\]\.onExecute.*molinillo\/envelop/],
    [{ requestDidStart() {} }, /plugins\[0\]\.requestDidStart.*molinillo\/apollo/],
    [{ execute, subscibe: execute }, /plugins\[0\]\.subscibe" is unknown/],
    [{ execute: true }, /must be a function/],
    [{}, /must have "execute" or "subscribe"/],
    [() => {}, /must be an object/],
  ]) {
    t.throws(() => createServer({ typeDefs: 'type Query { a: Int }', plugins: [plugin] }), { message });
  }
});

test('large data is sent as a plugin leaves it, read or not', async (t) => {
  const text = 'é"'.repeat(1000);
  let change;
  const plugin = {
    async execute(_, next) {
      const result = await next();
      return change(result) ?? result;
    },
  };
  const { ask } = await start(t, [plugin]);
  for (const [given, expected] of [
    [() => {}, { data: { echo: text, refused: null } }],
    [
      (result) => void (result.extensions = { a: 1 }),
      { data: { echo: text, refused: null }, extensions: { a: 1 } },
    ],
    [(result) => ({ ...result }), { data: { echo: text, refused: null } }],
    [
      (result) => void (Object.freeze(result).data.echo = 'short'),
      { data: { echo: 'short', refused: null } },
    ],
    [(result) => void (result.data = null), { data: null }],
    [(result) => void delete result.data, {}],
  ]) {
    change = given;
    const query = 'query ($text: String) { echo(text: $text) refused }';
    const { errors, ...rest } = await ask(query, 'ann', { variables: { text } });
    t.deepEqual([errors.length, rest], [1, expected]);
  }
});
