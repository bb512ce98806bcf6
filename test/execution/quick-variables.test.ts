import test from 'ava';
import fc from 'fast-check';
import { parse } from 'graphql';
import { coerceVariables, IS_V17 } from '../../lib/execution/graphql-version.js';
import { QuickVariables } from '../../lib/execution/quick-variables.js';
import { fuzz } from '../support/fuzz.js';
import { schema } from './generated.js';

const DECLARATIONS = [
  'Int',
  'Int!',
  'Int! = 3',
  'Float = 1.5',
  'ID',
  'String = null',
  'Boolean!',
  'Color',
  '[Int!]',
  'Box = {w: 2}',
  'Stamp',
];
const VALUES = [
  null,
  1,
  1.5,
  2 ** 31,
  '1',
  'RED',
  true,
  [],
  [1, null],
  [2],
  {},
  { w: null },
  { inner: { w: 5 } },
];

test('variables are coerced as graphql-js does it, or left to graphql-js', (t) => {
  const variable = fc.tuple(
    fc.constantFrom(...DECLARATIONS),
    fc.option(fc.constantFrom(...VALUES), { nil: undefined }),
  );
  const property = fc.property(fc.array(variable, { minLength: 1, maxLength: 2 }), (variables) => {
    const [operation] = parse(`query(${variables.map(([type], i) => `$v${i}: ${type}`)}) { id }`).definitions;
    const inputs = JSON.parse(
      JSON.stringify(Object.fromEntries(variables.map(([, value], i) => [`v${i}`, value]))),
    );
    const expected = coerceVariables(schema, operation, inputs, 1);
    const quick = new QuickVariables(schema, operation).coerce(inputs);
    t.deepEqual(
      quick && { ...quick.values },
      IS_V17 || Array.isArray(expected) ? undefined : { ...expected.values },
    );
  });
  fc.assert(property, { ...fuzz, numRuns: fuzz.numRuns * 5 });
});
