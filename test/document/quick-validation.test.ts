import test from 'ava';
import fc from 'fast-check';
import { buildSchema, OverlappingFieldsCanBeMergedRule, parse, specifiedRules, validate } from 'graphql';
import { isPlainlyValid } from '../../lib/document/quick-validation.js';
import { generateOperation, schema as generatedSchema } from '../execution/generated.js';
import { fuzz } from '../support/fuzz.js';
import { times } from './fixture.js';

const rules = specifiedRules.filter((rule) => rule !== OverlappingFieldsCanBeMergedRule);

const schema = buildSchema(`
  directive @op(n: Int) on QUERY
  directive @on(need: Int!) on FIELD | FRAGMENT_SPREAD
  directive @def(n: Int) on FRAGMENT_DEFINITION | VARIABLE_DEFINITION | INLINE_FRAGMENT
  scalar Any  enum Color { RED }
  input Box { need: Int!, n: Int! = 1, box: Box, list: [Int!] }
  input One @oneOf { n: Int, s: String }
  interface Pet { id: ID }  union Both = Dog | Cat
  type Dog implements Pet { id: ID, n: Int }  type Cat implements Pet { id: ID }  type Fish { id: ID }
  type Query {
    id: ID  pet: Pet  dog: Dog  both: Both  must(need: Int!): Int
    take(n: Int, fixed: Int! = 1, s: String, id: ID, f: Float, b: Boolean, color: Color, any: Any,
      list: [Int!], grid: [[Int]!], box: Box, boxes: [Box], one: One): Int
  }
  type Subscription { id: ID, dog: Dog }`);

const PLAIN = [
  '{ id __typename pet { id ... on Dog { n } } both { __typename ... on Pet { id } ... { __typename } } }',
  '{ take(n: 1, s: "a", id: 1, f: 1.5, b: true, color: RED, list: [1], grid: [[null]], fixed: 2) }',
  '{ take(box: { need: 1, box: { need: 2, list: 3 } }, boxes: { need: 1 }, one: { n: 1 }) must(need: 1) }',
  'query A($n: Int = 1 @def, $s: String) @op(n: $n) { must(need: $n) take(s: $s, list: [$n], box: { need: $n }) }',
  'query ($n: Int, $s: [Int!]!, $b: Boolean!) { take(fixed: $n, list: $s, grid: [$s]) @skip(if: $b) @on(need: 1) }',
  'query A($n: Int!) { ...F } query B($n: Int!) { ...G @on(need: $n) } fragment F on Query { ...G } fragment G on Query @def(n: $n) { id }',
  '{ dog { ...F ... on Pet @def { ...G } } } fragment F on Both { ...G } fragment G on Dog { n }',
  'subscription A { dog { id } }',
];

const REPLACEMENTS = [
  ...`A B F G Dog Cat Fish Pet Both Query Color Box One Any Int Int! [Int] [Int!] String Float ID Nope RED
    id n s b f need fixed list grid box boxes one any color dog pet both must take __typename __schema
    $n $s $b $nope 1 1.5 1e999 2147483648 -2147483648 "a" true null [] [null] [[1]] [$n] {} {need:1} {n:1,s:"a"}
    {n:null} {n:$n} {need:1,need:1} n:1 need:1 @op @def @on @on(need:1) @skip(if:true) @nope @deprecated ...F ...G
    {id} (n:1) ($n:Int) $n:Int $x:Int =null =1 ! query mutation subscription`.split(/\s+/),
  '',
  'fragment F on Query { id }',
  'query A { id }',
  'scalar A',
];

function judge(against, text) {
  let ast;
  try {
    ast = parse(text);
  } catch {
    return undefined;
  }
  const fragments = Object.create(null);
  for (const node of ast.definitions)
    if (node.kind === 'FragmentDefinition') fragments[node.name.value] = node;
  if (!isPlainlyValid(against, ast, fragments)) return false;
  const [error] = validate(against, ast, rules);
  if (error) throw new Error(`Accepted ${text}, but: ${error.message}`);
  return true;
}

const tokensOf = (text) => text.match(/"[^"]*"|(?:\.\.\.|[$@])?[\w.]+|\S/g);

test('usual documents need no more than the one walk', (t) => {
  for (const text of PLAIN) t.true(judge(schema, text), text);
});

test('no change of one token gets a document accepted that graphql-js refuses', (t) => {
  const verdicts = [];
  for (const tokens of PLAIN.map(tokensOf)) {
    for (let at = 0; at <= tokens.length; at++) {
      for (const word of REPLACEMENTS) {
        for (const removed of [0, 1])
          verdicts.push(judge(schema, tokens.toSpliced(at, removed, word).join(' ')));
      }
    }
  }
  for (const verdict of [true, false]) t.true(verdicts.filter((it) => it === verdict).length > 1000);
});

test('nor do changes to random documents', (t) => {
  let accepted = 0;
  const moves = fc.array(fc.tuple(fc.nat(), fc.nat()), { maxLength: 2 });
  const property = fc.property(fc.nat(), moves, (seed, edits) => {
    const parts = generateOperation(seed).query.split(/(\w+)/);
    const word = (at) => (at % (parts.length >> 1)) * 2 + 1;
    for (const [to, from] of edits) parts[word(to)] = parts[word(from)];
    if (judge(generatedSchema, parts.join(''))) accepted++;
  });
  fc.assert(property, fuzz);
  t.true(accepted > fuzz.numRuns / 5);
});

test('a document on which graphql-js may give up is left to it', (t) => {
  const operations = times(20, (i) => `query Q${i}($n: Int!) { ...F }`);
  t.false(judge(schema, `${operations} fragment F on Query { take(list: [${times(3000, () => '$n')}]) }`));
});
