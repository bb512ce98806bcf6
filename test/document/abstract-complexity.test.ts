import test from 'ava';
import fc from 'fast-check';
import { buildSchema, doTypesOverlap, isAbstractType, parse } from 'graphql';
import { bodyOf } from '../../loadtest/hostile/requests.js';
import { createServer } from '../../lib/index.js';
import { fuzz } from '../support/fuzz.js';
import { assertAnswered, assertRefused, start, times } from './fixture.js';

const typeDefs = `
  interface Node { id: ID }
  interface Pet implements Node { id: ID }
  interface Swimmer { id: ID }
  union Anything = Cat | Dog | Fish | Rock
  union Quiet = Fish | Rock
  type Cat implements Node & Pet { id: ID, purr: Int @cost(complexity: 10), toys: [Rock] }
  type Dog implements Node & Pet & Swimmer { id: ID, bark: Int @cost(complexity: 20), toys: [Rock] }
  type Fish implements Node & Swimmer { id: ID, dive: Int @cost(complexity: 40) }
  type Rock { id: ID }
  type Query {
    any: Anything, node: Node, pet: Pet, cat: Cat
    many(first: Int): [Anything] @cost(multipliers: ["first"])
  }`;

/** The complexity of a query, less the 1 that its root field costs. */
function meter(sdl = typeDefs) {
  const server = createServer({ typeDefs: sdl, limits: { maxComplexity: 1 } });
  return async (query) => {
    const [error] = (await server.execute({ query })).errors ?? [];
    if (error && error.extensions.code !== 'COMPLEXITY_EXCEEDED') throw new Error(error.message);
    return (error?.extensions.complexity ?? 1) - 1;
  };
}

test('only the dearest type of a union or an interface counts', async (t) => {
  const costOf = meter();
  for (const [query, cost] of [
    ['{any{...on Cat{purr} ...on Dog{bark} ...on Fish{dive}}}', 40],
    ['{node{id ...on Cat{purr} ...on Dog{bark}}}', 21],
    ['{node{...on Cat{purr a:purr} ...on Dog{bark} ...on Cat{b:purr}}}', 30],
    ['{node{...on Pet{id ...on Dog{bark}} ...on Swimmer{a:id b:id} ...on Cat{purr}}}', 23],
    ['{any{...on Quiet{...on Fish{dive}} ...on Pet{id}}}', 40],
    ['{any{...{...on Cat{purr}} ...@include(if:true){...on Dog{bark}}}}', 20],
    ['{any{...A ...B}} fragment A on Node{...on Cat{purr}} fragment B on Anything{...on Dog{bark}}', 20],
    ['{pet{...F} cat{...F}} fragment F on Node{...on Cat{purr} ...on Dog{bark} ...on Fish{dive}}', 31],
    ['{many(first:3){...on Cat{purr} ...on Dog{bark}}}', 62],
  ]) {
    t.is(await costOf(query), cost, query);
  }
});

test('a selection costs what it does on the object type where it is dearest', async (t) => {
  const schema = buildSchema(
    `directive @cost(complexity: Int, multipliers: [String]) on FIELD_DEFINITION ${typeDefs}`,
  );
  const names = ['Node', 'Pet', 'Swimmer', 'Anything', 'Quiet', 'Cat', 'Dog', 'Fish', 'Rock'];
  const objects = schema.getPossibleTypes(schema.getType('Anything'));
  const matches = (name, type) =>
    name === type.name ||
    (isAbstractType(schema.getType(name)) && schema.isSubType(schema.getType(name), type));
  const { branch } = fc.letrec((tie) => ({
    branch: fc.record({
      on: fc.constantFrom(...names),
      fields: fc.integer({ min: 1, max: 5 }),
      inner: fc.oneof({ maxDepth: 3 }, fc.constant([]), fc.array(tie('branch'), { maxLength: 3 })),
    }),
  }));
  const valid = (all, parent) =>
    all.filter(({ on }) => doTypesOverlap(schema, schema.getType(on), schema.getType(parent)));
  const print = (all, parent) =>
    valid(all, parent)
      .map(({ on, fields, inner }) => `...on ${on}{${times(fields, () => '__typename')} ${print(inner, on)}}`)
      .join(' ');
  const costOn = (type, all) =>
    all
      .filter(({ on }) => matches(on, type))
      .reduce((sum, { fields, inner }) => sum + fields + costOn(type, inner), 0);
  const costOf = meter();
  await fc.assert(
    fc.asyncProperty(fc.array(branch, { minLength: 1, maxLength: 5 }), async (all) => {
      const dearest = Math.max(...objects.map((type) => costOn(type, all)));
      t.is(await costOf(`{any{${print(all, 'Anything')}}}`), dearest);
    }),
    fuzz,
  );
});

test('a sized list counts in the dearest branch only', async (t) => {
  const costOf = meter(`
    interface Page { rows: [Row] }
    type Row { a: Int }
    type Short implements Page { rows: [Row] }
    type Long implements Page { rows: [Row] }
    type Query { page(first: Int): Page @listSize(slicingArguments: ["first"], sizedFields: ["rows"]) }`);
  t.is(await costOf('{page(first:10){...on Short{rows{a}} ...on Long{rows{a b:a}}}}'), 21);
});

test('a search over thirty types, twice nested, is within the default limit', async (t) => {
  const fields = times(10, (i) => `field${i}`);
  const declared = times(10, (i) => `field${i}: Int`);
  const typeDefs = `interface Entity { urn: ID } type Query { search: [Entity] }
    ${times(30, (i) => `type Type${i} implements Entity { urn: ID, related: [Entity], ${declared} }`)}`;
  const { ask } = await start(t, { typeDefs });
  const level = (name, more) =>
    `fragment ${name} on Entity { urn ${times(30, (i) => `... on Type${i} { ${fields} ${more} }`)} }`;
  const levels = [level('A', 'related { ...B }'), level('B', 'related { ...C }'), level('C', '')];
  const query = `{ search { ...A } } ${levels.join(' ')}`;
  assertAnswered(t, await ask(query));
  // These two are judged by graphql-js's rules, and not by the one walk.
  const besideIntrospection = `query Other { __schema { description } } query Search ${query}`;
  assertAnswered(t, await ask({ query: besideIntrospection, operationName: 'Search' }));
  const plugins = [{ execute: (args, next) => next({ ...args, document: parse(query) }) }];
  const rewriting = await start(t, { typeDefs, plugins });
  assertAnswered(t, await rewriting.ask('{ __typename }'));
});

test('the default allows 50,000, and no more arguments than 200,000 values', async (t) => {
  const { http } = await start(t);
  assertAnswered(t, await http('{items(first:25000){id}}'));
  assertRefused(t, await http('{items(first:25001){id}}'), 'maxComplexity', 'COMPLEXITY_EXCEEDED');
  const echoes = JSON.parse(bodyOf('a long variable, echoed three times'));
  assertRefused(t, await http(echoes), 'maxComplexity', 'COMPLEXITY_EXCEEDED');
});

test('branches that are too many to compare are never counted too low', async (t) => {
  const costOf = meter(`interface Node { id: ID } type Query { node: Node }
    ${times(100, (i) => `type Node${i} implements Node { id: ID }`)}`);
  const branches = times(100, (i) => `...on Node${i}{id ${i === 99 ? 'a:id' : ''}}`);
  t.is(await costOf(`{node{${times(3000, () => '...F')}}} fragment F on Node{${branches}}`), 6000);
});
