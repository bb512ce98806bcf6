import { readFileSync } from 'node:fs';
import test from 'ava';
import { buildSchema, GraphQLInt, GraphQLList, GraphQLObjectType, GraphQLSchema } from 'graphql';
import { createServer } from '../../lib/index.js';
import { post, serve } from '../support/server.js';
import { assertAnswered, assertRefused, start, times } from './fixture.js';

const declarations = (weight) => `
  directive @cost(weight: ${weight}!) on SCALAR | OBJECT | FIELD_DEFINITION | ARGUMENT_DEFINITION | ENUM | INPUT_FIELD_DEFINITION
  directive @listSize(assumedSize: Int, slicingArguments: [String!], slicingArgumentDefaultValue: Int,
    sizedFields: [String!], requireOneSlicingArgument: Boolean = true) on FIELD_DEFINITION`;

const SDL = `
  directive @exact(digits: Int @cost(weight: "30")) on FIELD
  scalar Blob @cost(weight: "6")
  input Filter { text: String @cost(weight: "8"), rough: Boolean @cost(weight: "-12"), or: [Filter!], id: ID }
  input Page { size: Int }
  interface Named { name(style: Int @cost(weight: "3")): String }
  type User implements Named { name(style: Int): String, age: Int @cost(weight: "2") }
  type Film implements Named @cost(weight: "20") { name(style: Int): String }
  type Edge { node: User }
  type Connection { edges: [Edge], nodes: [User], names: [String], total: Int @cost(weight: "10") }
  type Query {
    dear: Int @cost(weight: "50")
    blob: Blob
    named: Named
    films: [Film] @listSize(assumedSize: 4)
    users(max: Int): [User] @listSize(slicingArguments: ["max"])
    tags(page: Page, ids: [ID]): [String] @listSize(slicingArguments: ["page.size", "ids"])
    top(max: Int = 7): [User] @listSize(slicingArguments: ["max"])
    some(max: Int): [User] @listSize(slicingArguments: ["max"], assumedSize: 50,
      slicingArgumentDefaultValue: 10, requireOneSlicingArgument: false)
    paged(first: Int, last: Int): Connection @cost(weight: "10") @listSize(assumedSize: 50,
      slicingArguments: ["first", "last"], sizedFields: ["edges", "nodes", "names", "absent"], requireOneSlicingArgument: false)
    search(filter: Filter @cost(weight: "15"), quick: Boolean @cost(weight: "-99"), id: ID): Int @cost(weight: "5")
  }`;
const WITH_NUMBERS = SDL.replace(/weight: "(.*?)"/g, 'weight: $1');

const SEARCH = 'query($f:Filter){search(filter:$f)}';
const USERS = 'query($n:Int){users(max:$n){age}}';
const COSTS = [
  ['{dear}', 50],
  ['{blob}', 7],
  ['{films{name}}', 1 + 4 * 21],
  ['{named{name(style:1)}}', 1 + 20 + 4],
  ['{users(max:5){age}}', 11],
  ['{users(max:-5){age}}', 3],
  [{ query: USERS, variables: { n: 3 } }, 7],
  [{ query: USERS, variables: { n: 300 } }, 601],
  ['{tags(page:{size:9})}', 10],
  ['{tags(ids:[1,2,3])}', 4],
  ['{top{age}}', 15],
  ['{some{age}}', 21],
  ['{paged(first:5){total edges{node{age}}}}', 10 + 10 + 1 + 5 * 3],
  ['{paged(first:5){names}}', 10 + 5],
  ['{paged(first:5,last:8){nodes{age}}}', 10 + 1 + 8 * 2],
  ['{paged{nodes{age}}}', 10 + 1 + 50 * 2],
  ['{a:paged(first:2){...F} b:paged(last:9){...{...F}}} fragment F on Connection{nodes{age}}', 15 + 29],
  ['{search(id:1)}', 5],
  ['{search(filter:{id:1})}', 20],
  ['{search(filter:{rough:true})}', 8],
  ['{search(filter:{or:[{text:"a"},{or:{text:"b"}}]})}', 36],
  [{ query: SEARCH, variables: {} }, 5],
  [{ query: SEARCH, variables: { f: { or: [{ text: 'a' }, { text: 'b' }] } } }, 36],
  ['{dear search(quick:true)}', 50],
  ['{dear @exact(digits:3)}', 80],
];

const complexityOf = ({ errors }) => errors[0].extensions.complexity;
const limits = { maxComplexity: 1 };

for (const [name, options] of Object.entries({
  'typeDefs that declare them': { typeDefs: [declarations('String'), SDL] },
  'typeDefs that declare numbers': { typeDefs: [declarations('Int'), WITH_NUMBERS] },
  'typeDefs that do not declare them': { typeDefs: SDL },
  'typeDefs with numbers that do not declare them': { typeDefs: WITH_NUMBERS },
  'a given schema': { typeDefs: undefined, schema: buildSchema(declarations('String') + SDL) },
})) {
  test(`@cost(weight:) and @listSize count in ${name}`, async (t) => {
    const { url } = await serve(t, { ...options, limits });
    for (const [request, cost] of COSTS) {
      t.is(complexityOf((await post(url, request)).body), cost, JSON.stringify(request));
    }
    const sdl = await (await fetch(`${url}?sdl`)).text();
    t.notRegex(sdl, /multipliers/);
    const again = await serve(t, { schema: buildSchema(sdl), limits });
    t.is(complexityOf((await post(again.url, '{films{name}}')).body), 85);
  });
}

test('both kinds of @cost work in one schema, and weights may be fractions', async (t) => {
  const sdl = `type Query {
    a: Int @cost(weight: "0.1"), b: Int @cost(weight: "2.2")
    c(n: Int): [Int] @cost(complexity: 3, multipliers: ["n"])
  }`;
  for (const typeDefs of [sdl, [declarations('String'), sdl]]) {
    const { ask } = await start(t, { typeDefs, limits });
    t.is(complexityOf(await ask('{a b c(n:2)}')), 8.3);
  }
});

test('they count in a schema made in code, whose SDL declares them', async (t) => {
  const directives = { cost: { weight: 9 }, listSize: { assumedSize: 30 } };
  const fields = { x: { type: new GraphQLList(GraphQLInt), extensions: { directives } } };
  const schema = new GraphQLSchema({ query: new GraphQLObjectType({ name: 'Query', fields }) });
  const { url } = await serve(t, { schema, limits });
  t.is(complexityOf((await post(url, '{x}')).body), 39);
  t.truthy(buildSchema(await (await fetch(`${url}?sdl`)).text()).getDirective('listSize'));
});

test('exactly one slicing argument is needed, unless the schema says otherwise', async (t) => {
  const { ask } = await start(t, { typeDefs: SDL });
  assertAnswered(t, await ask({ query: USERS, variables: { n: 1 } }));
  assertAnswered(t, await ask('{tags(ids:[1],page:{size:null})}'));
  for (const [request, names] of [
    ['{users{age}}', '"max"'],
    ['{top(max:null){age}}', '"max"'],
    [{ query: USERS, variables: {} }, '"max"'],
    ['{tags(ids:[1],page:{size:1})}', '"page.size", "ids"'],
  ]) {
    assertRefused(t, await ask(request), names, 'GRAPHQL_VALIDATION_FAILED');
  }
});

test('a large variable is weighed for each use', async (t) => {
  const { http } = await start(t, { typeDefs: SDL });
  const query = `query($f:Filter){${times(1000, (i) => `a${i}:search(filter:$f)`)}}`;
  const variables = { f: { or: Array(20_000).fill({ text: 'a' }) } };
  t.is(complexityOf(await http({ query, variables })), 1000 * (20 + 20_000 * 8));
});

test('a weight or a size that cannot be applied throws at start-up', (t) => {
  for (const use of [
    '@cost(weight: "heavy")',
    '@cost(weight: "")',
    '@listSize(assumedSize: -1)',
    '@listSize(slicingArguments: ["nope"])',
    '@listSize(assumedSize: 1, sizedFields: ["nope"])',
  ]) {
    const typeDefs = `type Query { a(first: Int): [Query] ${use} }`;
    t.throws(() => createServer({ typeDefs }), { message: /^@(cost|listSize) on Query\.a/ });
  }
});

test("the sums in the manual are the server's", async (t) => {
  const sections = readFileSync('docs/limits.md', 'utf8').split('```graphql').slice(1);
  t.is(sections.length, 2);
  const missing = [
    'type Report { total: Int } type Book { title: ID, year: Int } type Author { name: ID }',
    '',
  ];
  for (const [index, section] of sections.entries()) {
    const { url } = await serve(t, { typeDefs: [section.split('```')[0], missing[index]], limits });
    const rows = [...section.matchAll(/^\| `(\{.*\})` .*= (\d+)/gm)];
    t.true(rows.length >= 2);
    for (const [, query, sum] of rows) t.is(complexityOf((await post(url, query)).body), Number(sum), query);
  }
});
