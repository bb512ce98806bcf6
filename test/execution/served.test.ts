import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import test from 'ava';
import { GraphQLError } from 'graphql';
import { createPubSub } from '../../lib/index.js';
import { post, serve, until } from '../support/server.js';
import { connect } from '../support/socket.js';

const HOT = 12;
const calledByCompiledCode = () => new Error().stack.includes('eval at');

test('an operation is compiled once it is hot, with no option set', async (t) => {
  const { url } = await serve(t, {
    typeDefs: 'type Query { compiled: Boolean }',
    resolvers: { Query: { compiled: calledByCompiledCode } },
  });
  const answers = [];
  for (let i = 0; i < HOT; i++) answers.push((await post(url, '{ compiled }')).body.data.compiled);
  t.deepEqual([answers[0], answers.at(-1)], [false, true]);
});

test('a runtime that forbids code generation gives the same answers', async (t) => {
  const program = `
    import { createServer } from '${import.meta.resolve('../../lib/index.js')}';
    const server = createServer({ typeDefs: 'type Query { n: Int }', rootValue: { n: 1 } });
    const { url } = await server.listen({ port: 0 });
    for (let i = 0; i < ${HOT}; i++) console.log(await (await fetch(url + '?query={n}')).text());
    await server.close();`;
  const flags = ['--disallow-code-generation-from-strings', '--input-type=module', '-e', program];
  const { stdout } = await promisify(execFile)(process.execPath, flags);
  t.is(stdout, '{"data":{"n":1}}\n'.repeat(HOT));
});

test('one fragment under @skip and @include follows the variables on a cached plan', async (t) => {
  const { url } = await serve(t, { typeDefs: 'type Query { a: Int, b: Int }', rootValue: { a: 1, b: 2 } });
  const query = `query($s: Boolean!, $i: Boolean!) { ...A @skip(if: $s) b @include(if: $i) ...A @include(if: $i) } fragment A on Query { a }`;
  const cases = [
    [{ s: false, i: false }, '{"data":{"a":1}}'],
    [{ s: false, i: true }, '{"data":{"a":1,"b":2}}'],
    [{ s: true, i: true }, '{"data":{"b":2,"a":1}}'],
    [{ s: true, i: false }, '{"data":{}}'],
  ];
  for (let i = 0; i < HOT; i++) {
    for (const [variables, expected] of cases) t.is((await post(url, { query, variables })).text, expected);
  }
});

test('more mixes of conditions than there are cached plans', async (t) => {
  const { url } = await serve(t, { typeDefs: 'type Query { n: Int }', rootValue: { n: 1 } });
  const names = [...'abcdefg'];
  const query = `query(${names.map((name) => `$${name}: Boolean!`)}) { ${names.map((name) => `${name}: n @include(if: $${name})`)} }`;
  for (let mix = 0; mix < 128; mix++) {
    const variables = Object.fromEntries(names.map((name, bit) => [name, Boolean(mix & (1 << bit))]));
    t.deepEqual(
      Object.keys((await post(url, { query, variables })).body.data),
      names.filter((name) => variables[name]),
    );
  }
});

test('an aliased subscription field with literal arguments, cold and compiled', async (t) => {
  const pubsub = createPubSub();
  const { server, wsUrl } = await serve(t, {
    pubsub,
    typeDefs: 'type Query { a: Int } type Subscription { scaled(room: ID!, by: Int!): Int }',
    resolvers: {
      Subscription: {
        scaled: { subscribe: (_, { room }) => pubsub.subscribe(room), resolve: (n, { by }) => n * by },
      },
    },
  });
  const socket = await connect(t, wsUrl);
  socket.subscribe('1', 'subscription { mine: scaled(room: "r", by: 3) }');
  await until(() => server.stats().subscriptions === 1);
  for (let n = 0; n < HOT; n++) {
    await pubsub.publish('r', n);
    t.deepEqual((await socket.next()).payload, { data: { mine: n * 3 } });
  }
});

test("graphql-js's complaints about a value, which print it, are masked; a scalar's own GraphQLError is not", async (t) => {
  const secret = { password: 'hunter2' };
  const { url, logs } = await serve(t, {
    typeDefs: `enum E { A } scalar Own union U = T type T { n: Int }
      type Query { int: Int, text: String, e: E, u: U, t: T, list: [Int], own: Own }`,
    resolvers: {
      U: { __resolveType: (value) => value },
      T: { __isTypeOf: () => false },
      Own: {
        serialize() {
          throw new GraphQLError('Meant for the client.');
        },
      },
    },
    rootValue: { int: secret, text: secret, e: 'hunter2', u: secret, t: secret, list: secret, own: 1 },
  });
  for (let i = 0; i < HOT; i++) {
    const { body, text } = await post(url, '{ int text e u { __typename } t { n } list own }');
    t.deepEqual(
      body.errors.map(({ message }) => message),
      [...Array(6).fill('Unexpected error.'), 'Meant for the client.'],
    );
    t.false(text.includes('hunter2'));
  }
  t.is(logs.length, HOT * 6);
});

test.serial('no result on the default path goes through JSON.stringify', async (t) => {
  const { url } = await serve(t, {
    typeDefs: 'type Query { text: String }',
    rootValue: { text: async () => 'watched' },
  });
  const { stringify } = JSON;
  const seen = [];
  JSON.stringify = (...args) => (seen.push(stringify(...args)), seen.at(-1));
  t.teardown(() => (JSON.stringify = stringify));
  for (let i = 0; i < HOT; i++) t.is((await post(url, '{ text }')).text, '{"data":{"text":"watched"}}');
  t.true(seen.includes('{"query":"{ text }"}'));
  t.false(seen.some((text) => text?.includes('watched')));
});
