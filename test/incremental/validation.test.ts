import test from 'ava';
import * as graphql from 'graphql';
import { post, serve } from '../support/server.js';
import { engine, V1 } from './rig.js';

const typeDefs = `
  type Query { a: Int, list: [Int], box: Query, any: Any }  type Other { list: [Int] }  union Any = Query | Other
  type Mutation { list: [Int], box: Query }  type Subscription { list: [Int], box: Query }`;
const { errorsOf, schema } = engine({ typeDefs });

const INVALID = {
  'query($l: String) { ... @defer(label: $l) { a } }': /label/,
  '{ ... @defer(label: "x") { a } list @stream(label: "x") }': /label/,
  'query A { ... @defer(label: "x") { a } } query B { ... @defer(label: "x") { a } }': /label/,
  '{ a @stream }': /list/,
  '{ any { __typename @stream } }': /list/,
  '{ a @defer }': /may not be used on FIELD/,
  'mutation { list @stream(if: false) }': /root.*mutation/,
  'mutation { ...F } fragment F on Mutation { ... @defer { list } }': /root.*mutation/,
  'subscription { ... @defer(if: false) { list } }': /root.*subscription/,
  'subscription { box { ...F } } fragment F on Query { box { list @stream } }': /subscription/,
  'subscription { box { ... @defer @include(if: true) { a } } }': /subscription/,
  '{ list @stream list @stream }': /conflict.*"@stream"/,
  '{ box { list } ... @defer { box { ...F } } } fragment F on Query { list @stream }': /conflict/,
  '{ any { ... on Query { list @stream } ... on Other { list } } }': /conflict/,
};
const VALID = [
  '{ ...F box { ...F } } fragment F on Query { ... @defer(label: "x") { a } }',
  '{ ...F ...F @defer } fragment F on Query { list @stream }',
  '{ ... @defer(label: null) { a } list @stream(label: null) other: list }',
  'mutation { box { list @stream ... @defer { a } } }',
  'subscription($v: Boolean!) { box { list @stream(if: $v) ... @defer(if: false) { a } } }',
  'subscription($v: Boolean!) { box { box @skip(if: $v) { list @stream } ... @defer @include(if: $v) { a } } }',
];

for (const [query, message] of Object.entries(INVALID)) {
  test(`invalid: ${query}`, (t) => {
    const [error] = errorsOf(query);
    t.regex(error.message, message);
    t.is(error.extensions.code, 'GRAPHQL_VALIDATION_FAILED');
    if (graphql.versionInfo.major >= 17) t.not(graphql.validate(schema, graphql.parse(query)).length, 0);
  });
}

for (const query of VALID) {
  test(`valid: ${query}`, (t) => {
    t.deepEqual(errorsOf(query), []);
    t.deepEqual(graphql.validate(schema, graphql.parse(query)), []);
  });
}

test('an operation may have 100 deferred fragments, counted wherever they are spread', (t) => {
  const ten = `fragment F on Query { ${'... @defer { a } '.repeat(10)} }`;
  const boxes = Array.from({ length: 10 }, (_, i) => `b${i}: box { ...F }`);
  t.deepEqual(errorsOf(`{ ${boxes} } ${ten}`), []);
  t.deepEqual(errorsOf(`{ ${boxes} ... @defer { a } } ${ten}`), [
    {
      message: 'The operation has more than 100 deferred fragments.',
      extensions: { code: 'LIMIT_EXCEEDED' },
    },
  ]);
});

test('without the option, the error for either directive names it', async (t) => {
  const { url } = await serve(t, { typeDefs });
  const { errors } = (await post(url, '{ list @stream ... @defer { a } }')).body;
  t.deepEqual(
    errors.map(({ message, locations }) => [message, locations[0].column]),
    [
      ['Unknown directive "@stream". The server\'s "incremental" option is off.', 8],
      ['Unknown directive "@defer". The server\'s "incremental" option is off.', 20],
    ],
  );
});

test("the application's schema is not changed", async (t) => {
  const own = graphql.buildSchema('type Query { a: Int }');
  const before = graphql.printSchema(own);
  const [{ data }] = await engine({ schema: own }).run('{ __schema { directives { name } } }', V1);
  t.deepEqual(data.__schema.directives.slice(-2), [{ name: 'defer' }, { name: 'stream' }]);
  t.is(graphql.printSchema(own), before);
});

test('a schema that declares the directives keeps its declarations, which mean nothing without the option', async (t) => {
  const declaring = `directive @defer(if: Boolean, label: String) on FRAGMENT_SPREAD | INLINE_FRAGMENT
    directive @stream(initialCount: Int = 1) on FIELD ${typeDefs}`;
  const ask = (incremental) =>
    engine({ typeDefs: declaring, incremental }).run('{ ... @defer { a } list @stream }', V1, {
      root: { a: 1, list: [1, 2] },
    });
  t.deepEqual((await ask(true))[0], { data: { list: [1] }, hasNext: true });
  t.deepEqual(await ask(false), [{ data: { a: 1, list: [1, 2] } }]);
});
