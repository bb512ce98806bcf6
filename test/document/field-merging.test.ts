import test from 'ava';
import fc from 'fast-check';
import { buildSchema, OverlappingFieldsCanBeMergedRule, parse, validate } from 'graphql';
import { DocumentReader } from '../../lib/document/parse.js';
import { RequestErrors } from '../../lib/document/request-errors.js';
import { toSettings } from '../../lib/settings.js';
import { start } from './fixture.js';

const common =
  'id: ID, name(by: Key): String, nick: String, must: String!, tags: [String], next: Pet, other: Pet, all: [Pet]';
const typeDefs = `
  input Key { a: Int, b: [String] }
  interface Pet { ${common} }
  type Cat implements Pet { ${common} }
  type Dog implements Pet { ${common} }
  type Query { pet: Pet }`;
const schema = buildSchema(typeDefs);
const reader = new DocumentReader(schema, toSettings({ schema }).limits);

const leaves = [
  'id',
  'x:nick',
  'x:nick',
  'x:name',
  'x:must',
  'x:tags',
  'x:id',
  'x:__typename',
  'name(by:{a:1,b:["s"]})',
  'name(by:{b:["s"],a:1})',
  'name(by:{a:2})',
];

const selections = (...spreads) =>
  fc.letrec((tie) => ({
    set: fc.array(tie('one'), { minLength: 1, maxLength: 2 }).map((all) => `{${all.join(' ')}}`),
    one: fc.oneof(
      { maxDepth: 3 },
      fc.constantFrom(...leaves, ...spreads),
      fc
        .tuple(fc.constantFrom('y:next', 'y:next', 'y:other', 'y:all'), tie('set'))
        .map((parts) => parts.join('')),
      fc.tuple(fc.constantFrom('Cat', 'Dog'), tie('set')).map(([type, set]) => `...on ${type}{y:next${set}}`),
      fc
        .tuple(fc.constantFrom('Cat', 'Dog'), fc.constantFrom(...leaves))
        .map(([type, leaf]) => `...on ${type}{${leaf}}`),
    ),
  })).set;

test('fields conflict exactly when graphql-js says that they do', (t) => {
  const seen = { true: 0, false: 0 };
  const property = fc.property(selections('...F'), selections(), (set, fragment) => {
    const text = `{pet${set} pet{z:next{...F}}} fragment F on Pet${fragment}`;
    const conflicts = validate(schema, parse(text), [OverlappingFieldsCanBeMergedRule]).length > 0;
    seen[`${conflicts}`]++;
    return reader.read(text) instanceof RequestErrors === conflicts;
  });
  fc.assert(property, { seed: 1, numRuns: 800 });
  t.true(seen.true > 50 && seen.false > 50, JSON.stringify(seen));
});

test('a conflict names the key and both places', async (t) => {
  const { ask } = await start(t, { typeDefs });
  const { errors } = await ask('{pet{x:name x:nick}}');
  t.regex(errors[0].message, /^Fields "x" conflict because "name" and "nick" are different fields/);
  t.like(errors[0], {
    locations: [
      { line: 1, column: 6 },
      { line: 1, column: 13 },
    ],
    extensions: { code: 'GRAPHQL_VALIDATION_FAILED' },
  });
});
