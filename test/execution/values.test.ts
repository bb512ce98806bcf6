import { setImmediate as nextTurn } from 'node:timers/promises';
import { makeExecutableSchema } from '@graphql-tools/schema';
import test from 'ava';
import { buildSchema, GraphQLScalarType, valueFromASTUntyped } from 'graphql';
import { gate } from '../support/server.js';
import { agree, prepare } from './rig.js';

const nulls = buildSchema(`
  type Query { before: String, pair: Pair, items: [Item!], after: String }
  type Pair { text: String, a: String!, b: String! }
  type Item { n: Int! }`);

for (const order of ['ab', 'ba']) {
  test(`two async non-null siblings that fail in the order ${order} give one null and the first error`, async (t) => {
    function root() {
      const gates = { a: gate(), b: gate() };
      void (async () => {
        await gates.b.reached;
        for (const name of order) await nextTurn(gates[name].reject(new Error(name)));
      })();
      return { before: 'x', pair: { text: 'half-written', a: gates.a.wait, b: gates.b.wait }, after: 'y' };
    }
    const { data, errors } = await agree(t, nulls, '{ before pair { text a b } after }', { root });
    t.deepEqual(data, { before: 'x', pair: null, after: 'y' });
    t.deepEqual(
      errors.map(({ path }) => path),
      [['pair', order[0]]],
    );
  });
}

test('the last item of [T!] takes back the items before it', async (t) => {
  for (const n of [null, async () => null]) {
    const root = () => ({ items: [{ n: 1 }, { n: async () => 2 }, { n }], after: 'y' });
    t.deepEqual((await agree(t, nulls, '{ items { n } after }', { root })).data, { items: null, after: 'y' });
  }
});

test('items that reject after their list has failed leave no rejection unhandled', async (t) => {
  const { cold, compiled } = prepare(nulls, '{ items { n } }');
  for (const run of [cold, compiled]) {
    const late = gate();
    const text = await run({ items: [{ n: late.wait }, { n: null }, late.wait().then(() => ({ n: 3 }))] });
    late.reject(new Error('late'));
    await nextTurn();
    t.like(JSON.parse(text), { data: { items: null }, errors: [{ path: ['items', 1, 'n'] }] });
  }
});

test('a slow mutation inside a fragment finishes before the next begins', async (t) => {
  const schema = buildSchema(
    'type Query { a: Int } type Mutation { slow: Step, fast: Int } type Step { n: Int }',
  );
  function root() {
    let count = 0;
    return { slow: async () => ({ n: () => nextTurn().then(() => ++count) }), fast: () => ++count };
  }
  const query = 'mutation { ...Slow fast again: slow { n } } fragment Slow on Mutation { slow { n } }';
  t.deepEqual((await agree(t, schema, query, { root })).data, { slow: { n: 1 }, fast: 2, again: { n: 3 } });
});

test('a variable that is omitted, null or set is absent, null or its value', async (t) => {
  const schema = buildSchema('type Query { echo(n: Int, d: Int = 5): String }');
  const root = () => ({ echo: (args) => JSON.stringify(Object.entries(args)) });
  const echo = async (variables) =>
    (await agree(t, schema, 'query($n: Int) { echo(n: $n, d: $n) }', { root, variables })).data.echo;
  t.is(await echo({}), '[["d",5]]');
  t.is(await echo({ n: null }), '[["n",null],["d",null]]');
  t.is(await echo({ n: 1 }), '[["n",1],["d",1]]');
});

test('a resolver that changes its args does not change the next run', async (t) => {
  const schema = buildSchema('input Box { list: [Int] } type Query { spoil(n: Int = 1, box: Box): String }');
  const spoil = (args) => {
    const seen = JSON.stringify(args);
    args.n++;
    args.box?.list.push(9);
    return seen;
  };
  const { data } = await agree(t, schema, '{ a: spoil b: spoil(box: { list: [1] }) }', {
    root: () => ({ spoil }),
  });
  t.deepEqual(data, { a: '{"n":1}', b: '{"n":1,"box":{"list":[1]}}' });
});

test('custom scalars: as literal, variable and default; toJSON; a promise from serialize', async (t) => {
  const Tagged = new GraphQLScalarType({
    name: 'Tagged',
    parseValue: (value) => ({ tag: value }),
    parseLiteral: (node) => ({ tag: valueFromASTUntyped(node) }),
    serialize: ({ tag }) => (tag === 'late' ? Promise.resolve(tag) : { toJSON: (key) => [key, tag] }),
  });
  const schema = makeExecutableSchema({
    typeDefs: 'scalar Tagged type Query { echo(value: Tagged = "default"): Tagged }',
    resolvers: { Tagged, Query: { echo: (_, { value }) => value } },
  });
  const query = 'query($v: Tagged) { a: echo(value: 1) b: echo(value: $v) c: echo d: echo(value: "late") }';
  const { data } = await agree(t, schema, query, { variables: { v: '\u0000\ud800' } });
  t.deepEqual(data, { a: ['a', 1], b: ['b', '\u0000\ud800'], c: ['c', 'default'], d: 'late' });
});

test('a scalar that has no JSON fails its own field, with nothing of it written', async (t) => {
  const { cold, compiled } = prepare(
    buildSchema('scalar Any type Query { bad: Any, good: Any }'),
    '{ bad good }',
  );
  for (const run of [cold, compiled]) {
    t.like(JSON.parse(await run({ bad: { fine: 1, big: 1n }, good: 2 })), {
      data: { bad: null, good: 2 },
      errors: [{ path: ['bad'] }],
    });
  }
});

test('promises, thenables, getters and methods as properties; a Set and a generator as lists', async (t) => {
  const schema = buildSchema(
    'type Query { a: Int, b: Int, c: Int, d(n: Int): Int, set: [Int], made: [Int], text: [String] }',
  );
  class Root {
    base = 10;
    a = Promise.resolve(1);
    b = { then: (resolve) => resolve(2) };
    set = new Set([1, Promise.resolve(2)]);
    text = 'no list';
    get c() {
      return this.base;
    }
    d({ n }) {
      return this.base + n;
    }
    *made() {
      yield* [3, 4];
    }
  }
  const { data } = await agree(t, schema, '{ a b c d(n: 1) set made text }', { root: () => new Root() });
  t.deepEqual(data, { a: 1, b: 2, c: 10, d: 11, set: [1, 2], made: [3, 4], text: null });
});

test('30 mutually recursive input types', async (t) => {
  const names = Array.from({ length: 30 }, (_, i) => `I${i}`);
  const inputs = names.map(
    (name) => `input ${name} { n: Int ${names.map((other) => `to${other}: ${other}`).join(' ')} }`,
  );
  const schema = buildSchema(`${inputs.join('\n')} type Query { deep(input: I0): Int }`);
  const root = () => ({ deep: ({ input }) => input.toI29.toI3.n });
  const variables = { input: { toI29: { toI3: { n: 4 } } } };
  t.deepEqual(
    (await agree(t, schema, 'query($input: I0) { deep(input: $input) }', { root, variables })).data,
    { deep: 4 },
  );
});

test("a client's names and strings stay text in compiled code", async (t) => {
  const schema = buildSchema('type Query { echo(s: String): String }');
  const code = '"); throw 1; //`${x}`\\ \u2028';
  const query = `query($__proto__: String, $constructor: String) {
    __proto__: echo(s: $__proto__)  constructor: echo(s: $constructor)  writer: echo(s: ${JSON.stringify(code)})
    ${'long'.repeat(100)}: __typename }`;
  const variables = JSON.parse('{"__proto__":"p"}');
  const { data } = await agree(t, schema, query, {
    root: () => ({ echo: ({ s }) => s ?? 'absent' }),
    variables,
  });
  t.deepEqual(Object.values(data), ['p', 'absent', code, 'Query']);
});

test('info is what graphql-js gives', async (t) => {
  const schema = buildSchema('type Query { list: [Item] } type Item { seen: String }');
  const seen = (_, __, info) => {
    const { fieldName, fieldNodes, returnType, parentType, path, fragments, operation, rootValue } = info;
    const names = [
      fieldName,
      fieldNodes.length,
      `${returnType}`,
      `${parentType}`,
      Object.keys(fragments),
      operation.name.value,
    ];
    return JSON.stringify([
      Object.keys(info),
      names,
      path,
      Object.keys(rootValue),
      Object.keys(info.variableValues),
      info.schema === schema,
    ]);
  };
  const query =
    'query Q($y: Boolean = true) { list { s: seen ...F @include(if: $y) } } fragment F on Item { s: seen }';
  const { data } = await agree(t, schema, query, { root: () => ({ list: [{ seen }] }) });
  t.regex(data.list[0].s, /"seen",2,"String","Item"/);
});

test('a selection too wide to compile is interpreted, around compiled ones', async (t) => {
  const schema = buildSchema('type Query { self: Query, n: Int }');
  const query = `{ ${Array.from({ length: 600 }, (_, i) => `f${i}: self { n m: n }`).join(' ')} }`;
  const root = () => ({ self: { n: 1 } });
  t.deepEqual((await agree(t, schema, query, { root })).data.f599, { n: 1, m: 1 });
});
