import test from 'ava';
import fc from 'fast-check';
import { getOperationAST, parse } from 'graphql';
import { operationType } from '../../lib/client/operation-type.js';

const definitions = [
  '{ mutation }',
  'query A { a }',
  'query mutation { a }',
  'mutation query { a }',
  'mutation @A { a }',
  'mutation($A: In = { a: "}", b: {} }) @B(a: { b: 1 }) { a }',
  'mutation B { a(text: "\\" } query C { \\\\") }',
  'subscription C { a(text: """ \\""" } mutation A { " # \n """) }',
  'subscription # mutation A {\r D { a(text: "#") ... on A { b(text: "") } }',
  'fragment A on mutation { query { a } }',
];

test('it agrees with the parser on any mix of definitions', (t) => {
  const documents = fc
    .tuple(fc.shuffledSubarray(definitions, { minLength: 1 }), fc.constantFrom('', ',', '\uFEFF', '#}"\n'))
    .map(([chosen, separator]) => separator + chosen.join(separator));
  const names = fc.constantFrom(undefined, null, 'A', 'B', 'C', 'D', 'query', 'mutation');
  const agrees = fc.property(
    documents,
    names,
    (text, name) => operationType(text, name) === getOperationAST(parse(text), name)?.operation,
  );
  t.notThrows(() => fc.assert(agrees, { numRuns: 2000 }));
});

test('text that is not an operation has no type', (t) => {
  for (const text of ['', 'query {', 'query { a(b: "})', 'query { a(b: """ "})', 'type A { a: Int }']) {
    t.is(operationType(text), undefined, text);
  }
});

test('it reads past strings of several megabytes', (t) => {
  const long = 'x'.repeat(4_000_000);
  t.is(operationType(`mutation { a(b: "${long}", c: """${long}""") }`), 'mutation');
});
