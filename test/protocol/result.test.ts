import test from 'ava';
import fc from 'fast-check';
import { GraphQLError } from 'graphql';
import { ByteWriter } from '../../protocol/byte-writer.js';
import { serializeResult } from '../../lib/index.js';
import { fuzz } from '../support/fuzz.js';

const text = (result, options?) => Buffer.from(serializeResult(result, options)).toString();

function equalsStringify(t, arbitrary, runs = 1) {
  const property = fc.property(arbitrary, (data) => {
    t.is(
      Buffer.from(serializeResult({ data })).toString('hex'),
      Buffer.from(JSON.stringify({ data })).toString('hex'),
    );
    t.is(text({ data }, { indent: true }), JSON.stringify({ data }, null, 2));
  });
  fc.assert(property, { ...fuzz, numRuns: fuzz.numRuns * runs });
}

const codeUnit = fc.oneof(
  fc.integer({ min: 0, max: 0x7f }),
  fc.integer({ min: 0, max: 0xffff }),
  fc.integer({ min: 0xd7fe, max: 0xe001 }),
);
const anyText = fc
  .array(codeUnit, { maxLength: 150, size: 'max' })
  .map((codes) => String.fromCharCode(...codes));

test('any value is written as JSON.stringify writes it', (t) => {
  const values = fc.anything({
    key: fc.oneof(anyText, fc.constantFrom('__proto__', 'toJSON', '1', '0')),
    withBoxedValues: true,
    withDate: true,
    withMap: true,
    withSet: true,
    withNullPrototype: true,
    withSparseArray: true,
    withTypedArray: true,
  });
  equalsStringify(t, values, 3);
});

test('strings: control characters, every plane, lone surrogates', (t) => equalsStringify(t, anyText, 3));

test('long strings, with and without something to escape', (t) => {
  const run = fc.tuple(fc.oneof(fc.string({ unit: 'grapheme' }), anyText), fc.integer({ min: 1, max: 60 }));
  equalsStringify(
    t,
    fc.array(run, { maxLength: 3 }).map((runs) => runs.map(([part, times]) => part.repeat(times)).join('')),
  );
});

test('numbers: integers of every size, decimals, and any double', (t) => {
  const decimal = fc
    .tuple(fc.maxSafeInteger(), fc.nat(15), fc.nat(9))
    .map(([n, cut, places]) => Math.trunc(n / 10 ** cut) / 10 ** places);
  const powers = fc
    .tuple(fc.integer({ min: -8, max: 22 }), fc.constantFrom(-1, 0, 1))
    .map(([e, d]) => 10 ** e + d);
  const edges = fc.constantFrom(
    -0,
    2 ** 31,
    -(2 ** 31),
    2 ** 31 - 1,
    2 ** 53,
    0.1 + 0.2,
    1e-6,
    999_999_999.999999,
  );
  equalsStringify(
    t,
    fc.array(fc.oneof(fc.integer(), fc.maxSafeInteger(), fc.double(), decimal, powers, edges)),
    5,
  );
});

test('toJSON gets its key, and what has no JSON is left out or null', (t) => {
  const keyed = { toJSON: (key) => `at ${key}` };
  const data = { keyed, list: [keyed, undefined, () => {}, Symbol()], gone: { toJSON() {} }, fn() {} };
  t.is(text({ data }), '{"data":{"keyed":"at keyed","list":["at 0",null,null,null]}}');
});

test('a BigInt and a cycle throw, and leave nothing behind', (t) => {
  const cycle = { list: [] };
  cycle.list.push(cycle);
  t.throws(() => serializeResult({ data: { n: 1n } }), { message: /BigInt/ });
  t.throws(() => serializeResult({ data: cycle }), { message: /circular/ });
  t.is(text({ data: {} }), '{"data":{}}');
});

test('errors come first and extensions last, each only if there are any', (t) => {
  const errors = [new GraphQLError('No.')];
  t.is(
    text({ extensions: { a: 1 }, data: null, errors }),
    '{"errors":[{"message":"No."}],"data":null,"extensions":{"a":1}}',
  );
  t.is(text({ errors }), '{"errors":[{"message":"No."}]}');
  t.is(text({ errors: [], data: {}, extensions: {} }), '{"data":{}}');
});

test('ignoreNulls drops fields, items or both from data alone', (t) => {
  const result = { data: { a: null, b: [null, { c: null }] }, extensions: { d: null } };
  t.is(text(result, { ignoreNulls: 'fields' }), '{"data":{"b":[null,{}]},"extensions":{"d":null}}');
  t.is(
    text(result, { ignoreNulls: 'lists' }),
    '{"data":{"a":null,"b":[{"c":null}]},"extensions":{"d":null}}',
  );
  t.is(text(result, { ignoreNulls: 'all' }), '{"data":{"b":[{}]},"extensions":{"d":null}}');
  t.is(text({ data: null }, { ignoreNulls: 'all' }), '{"data":null}');
  t.throws(() => text(result, { ignoreNulls: true }), { message: /"ignoreNulls"/ });
});

test("the bytes are the caller's own, also when a toJSON serializes in the middle", (t) => {
  const first = serializeResult({ data: { a: 'first' } });
  const nested = { toJSON: () => text({ data: 'inner' }) };
  t.is(text({ data: { before: 1, nested } }), '{"data":{"before":1,"nested":"{\\"data\\":\\"inner\\"}"}}');
  t.is(Buffer.from(first).toString(), '{"data":{"a":"first"}}');
  t.is(first.buffer.byteLength, first.length);
});

test('a writer is used again, unless it grew for a huge result', (t) => {
  const small = ByteWriter.acquire();
  small.release();
  t.is(ByteWriter.acquire(), small);
  small.reserve(8 * 1024 * 1024);
  small.release();
  t.not(ByteWriter.acquire(), small);
});
