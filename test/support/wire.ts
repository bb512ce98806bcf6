import fc from 'fast-check';
import { WireError } from '../../protocol/wire-error.js';

export const limits = { maxInputDepth: 128, maxInputValues: 250_000 };

/** What `read` returns, or the WireError that it throws. Any other exception fails the test. */
export function outcome(read) {
  try {
    return read();
  } catch (error) {
    if (error instanceof WireError) return error;
    throw error;
  }
}

/** Values as JSON.parse returns them, with the keys and characters that trouble parsers. */
export const jsonValues = fc
  .letrec((tie) => ({
    text: fc.oneof(
      fc.string({ unit: 'binary' }),
      fc.string({ unit: fc.constantFrom(...'"\\[]{},: \ufeffa'), maxLength: 100, size: 'max' }),
      fc.constantFrom('__proto__', 'constructor', 'toJSON', 'id', 'type', '0', '1000', '4294967294'),
    ),
    value: fc.oneof(
      { maxDepth: 4 },
      fc.oneof(fc.constantFrom(null, true, false), fc.integer(), fc.maxSafeInteger(), fc.double()),
      tie('text'),
      fc.array(tie('value'), { maxLength: 4 }),
      fc.array(fc.tuple(tie('text'), tie('value')), { maxLength: 4 }).map(Object.fromEntries),
    ),
  }))
  .value.map((value) => JSON.parse(JSON.stringify(value)));

/** Valid input with a few bytes changed and sometimes its end cut off, which gets further than noise does. */
export function damaged(inputs) {
  const edits = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 3 });
  return fc.tuple(inputs, edits, fc.nat(2)).map(([input, changes, cut]) => {
    const bytes = Buffer.from(input);
    for (const [at, byte] of changes) bytes[at % bytes.length] = byte;
    return cut === 2 ? bytes.subarray(0, -1) : bytes;
  });
}

export function countValues(value) {
  if (typeof value !== 'object' || value === null) return 1;
  return Object.values(value).reduce((sum, item) => sum + countValues(item), 1);
}
