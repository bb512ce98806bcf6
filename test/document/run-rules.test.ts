import test from 'ava';
import fc from 'fast-check';
import { parse, specifiedRules, validate } from 'graphql';
import { asOneRule } from '../../lib/document/run-rules.js';
import { generateOperation, schema } from '../execution/generated.js';
import { fuzz } from '../support/fuzz.js';

const WORDS = [
  'nope',
  'id',
  'dog',
  'Cat',
  'Int',
  'Box',
  'skip',
  'if',
  'F0',
  'yes',
  'n',
  'RED',
  'id @skip(if: true) @skip',
];
const one = [asOneRule(specifiedRules)];

test('the rules as one find what they find one by one, in the same order', (t) => {
  let invalid = 0;
  const changes = fc.array(fc.tuple(fc.nat(), fc.constantFrom(...WORDS)), { maxLength: 4 });
  const property = fc.property(fc.nat(), changes, (seed, edits) => {
    const parts = generateOperation(seed).query.split(/(\w+)/);
    for (const [at, word] of edits) parts[(at % (parts.length >> 1)) * 2 + 1] = word;
    let document;
    try {
      document = parse(parts.join(''));
    } catch {
      fc.pre(false);
    }
    const expected = validate(schema, document).map((error) => error.toJSON());
    t.deepEqual(
      validate(schema, document, one).map((error) => error.toJSON()),
      expected,
    );
    if (expected.length > 0) invalid++;
  });
  fc.assert(property, fuzz);
  t.true(invalid > fuzz.numRuns / 4);
});
