import test from 'ava';
import { createServer } from '../../lib/index.js';
import { assertAnswered, assertRefused, start, times } from './fixture.js';

const typeDefs = `
  input Page { size: Int }
  interface Pet { name: String, toys(first: Int): [Item], age: Int @cost(complexity: 4) }
  type Cat implements Pet { name: String @cost(complexity: 7), toys(first: Int = 2): [Item] @cost(multipliers: ["first"]), age: Int }
  type Dog implements Pet { name: String, toys(first: Int = 9): [Item] @cost(multipliers: ["first"]), age: Int }
  type Item { id: ID, take(ints: [Int]): Int }
  type Query {
    a: Int
    self: Query
    pet: Pet
    dear: Int @cost(complexity: 50)
    free: Item @cost(complexity: 0)
    items(first: Int, page: Page, ids: [ID]): [Item]
      @cost(complexity: 2, multipliers: ["first", "page.size", "ids"], defaultMultiplier: 20)
    take(ints: [Int]): Int
  }`;

test('a field costs its @cost plus its children, times its multipliers', async (t) => {
  const { ask } = await start(t, { typeDefs, limits: { maxComplexity: 1 } });
  const byVariable = (n) => ({ query: 'query($n:Int){items(first:$n){id}}', variables: { n } });
  for (const [request, complexity] of [
    ['{a b:a}', 2],
    ['{dear}', 50],
    ['{a free{id}}', 2],
    ['{items(first:10){id}}', 30],
    ['{items(page:{size:5}){id}}', 15],
    ['{items(first:2,page:{size:5}){id}}', 30],
    ['{items(ids:[1,2,3]){id}}', 9],
    ['{items{id}}', 60],
    ['{items(first:-5){id} b:items(first:0){id}}', 6],
    [byVariable(4), 12],
    [byVariable(100), 300],
    [byVariable(null), 60],
    ['{...F self{...F}} fragment F on Query{dear}', 101],
    ['{pet{name}}', 8],
    ['{pet{age}}', 5],
    ['{pet{toys{id}}}', 19],
    ['{pet{toys(first:3){id}}}', 7],
    ['query($n:Int){pet{toys(first:$n){id}}}', 19],
  ]) {
    const result = await ask(request);
    t.deepEqual(result.errors[0].extensions, {
      code: 'COMPLEXITY_EXCEEDED',
      complexity,
      allowedComplexity: 1,
    });
    t.regex(result.errors[0].message, /limits\.maxComplexity/);
  }
  assertAnswered(t, await ask('{a}'));
});

test('an interceptor sets the allowance of one request only', async (t) => {
  function allow(_, request) {
    if (request.extensions?.skip) request.skipComplexityAnalysis();
    if (request.extensions?.most) request.setMaximumAllowedComplexity(request.extensions.most);
  }
  const { ask } = await start(t, {
    typeDefs,
    limits: { maxComplexity: 10 },
    httpInterceptors: [{ onCreate: allow }],
    socketInterceptors: [{ onRequest: allow }],
  });
  assertAnswered(t, await ask({ query: '{dear}', extensions: { skip: true } }));
  assertAnswered(t, await ask({ query: '{dear}', extensions: { most: 50 } }));
  t.is((await ask('{dear}')).errors[0].extensions.allowedComplexity, 10);
  t.is((await ask({ query: '{a b:a}', extensions: { most: 1 } })).errors[0].extensions.allowedComplexity, 1);
});

test('a large argument is free once, but not thousands of times', async (t) => {
  const { http } = await start(t, { typeDefs });
  const literal = `take(ints:[${times(1000, () => '1')}])`;
  const often = `query($v:[Int]){${times(100, (i) => `a${i}:take(ints:$v)`)}}`;
  const variables = { v: Array(50_000).fill(1) };
  assertAnswered(t, await http(`{${literal}}`));
  assertAnswered(t, await http({ query: 'query($v:[Int]){take(ints:$v) b:take(ints:$v)}', variables }));
  assertAnswered(t, await http({ query: often, variables: { v: [1] } }));
  for (const request of [
    { query: often, variables },
    `{items(first:1000){${literal}}}`,
    `{${times(100, (i) => `a${i}:self{...F}`)}} fragment F on Query{${literal}}`,
  ])
    assertRefused(t, await http(request), 'maxComplexity', 'COMPLEXITY_EXCEEDED');
});

test('a @cost that cannot be applied throws at start-up', (t) => {
  for (const args of ['multipliers: ["nope"]', 'multipliers: ["first.size"]', 'complexity: -1']) {
    const sdl = `type Query { a(first: Int): Int @cost(${args}) }`;
    t.throws(() => createServer({ typeDefs: sdl }), { message: /@cost on Query\.a/ });
  }
});
