import { deepStrictEqual } from 'node:assert';
import test from 'ava';
import fc from 'fast-check';
import { pack, Packr, unpack } from 'msgpackr';
import { collectBytes } from '../../protocol/byte-writer.js';
import { decodeMsgpack, encodeMsgpack, writeMsgpackArrayHeader } from '../../protocol/msgpack.js';
import { InputLimitError, WireError } from '../../protocol/wire-error.js';
import { fuzz } from '../support/fuzz.js';
import { countValues, damaged, jsonValues, limits, outcome } from '../support/wire.js';

const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex');
const decode = (bytes) => decodeMsgpack(bytes, limits);
const nested = (depth) => JSON.parse('['.repeat(depth) + ']'.repeat(depth));
const withKeys = (count) => Object.fromEntries(Array.from({ length: count }, (_, i) => [`k${i}`, i]));

const refusals = {
  'a record': [new Packr({ useRecords: true }).pack({ a: 1 }), /extension/],
  'a date': [pack(new Date(0)), /extension/],
  'a Set': [new Packr({ moreTypes: true }).pack(new Set([1])), /extension/],
  'a RegExp': [new Packr({ moreTypes: true }).pack([/a/]), /extension/],
  'extension 0 with other data': [hex('d4 00 01'), /extension/],
  'a long extension': [hex('c7 01 00 00'), /extension/],
  'binary data': [hex('c4 01 00'), /binary/],
  'the unused byte': [hex('c1'), /0xc1/],
  'a number as a key': [hex('81 01 01'), /key is not a string/],
  NaN: [pack(NaN), /NaN/],
  'a 32-bit Infinity': [hex('ca 7f800000'), /Infinity/],
  'no bytes': [hex(''), /ends too soon/],
  'a cut number': [hex('cd 01'), /ends too soon/],
  'a key with no value': [hex('81 a1 61'), /ends too soon/],
  'an array longer than the input': [hex('dd ffffffff 00'), /ends too soon/],
  'a string longer than the input': [hex('db ffffffff 61'), /ends too soon/],
  'trailing bytes': [hex('80 00'), /more bytes follow/],
  'a key that is not UTF-8': [hex('81 a1 ff 00'), /UTF-8/],
  'an encoded surrogate': [hex('a3 eda080'), /UTF-8/],
  'a long string that is not UTF-8': [hex(`d9 c8 ${'61'.repeat(199)} c3`), /UTF-8/],
};
for (const [name, [bytes, message]] of Object.entries(refusals)) {
  test(`refuses ${name}`, (t) => {
    t.throws(() => decode(bytes), { instanceOf: WireError, message });
  });
}

test('undefined is absent from a map and null elsewhere', (t) => {
  t.deepEqual(decode(pack({ a: undefined, b: [undefined, 1.5, 'é'] })), { b: [null, 1.5, 'é'] });
  t.is(decode(pack(undefined)), null);
});

test('64-bit integers become the numbers that JSON.parse gives', (t) => {
  const integers = [5n, 2n ** 53n + 1n, 2n ** 53n + 3n, 2n ** 64n - 1n, -(2n ** 63n), -(2n ** 53n) - 3n];
  t.deepEqual(decode(pack(integers)), JSON.parse(`[${integers}]`));
});

test('keys that mean something to JavaScript are ordinary text', (t) => {
  const json = '{"__proto__":{"admin":true},"__proto_":1,"constructor":null,"toJSON":"x","hasOwnProperty":2}';
  const result = decode(encodeMsgpack(JSON.parse(json)));
  t.is(JSON.stringify(result), json);
  t.is(Object.getPrototypeOf(result), Object.prototype);
});

test('a string keeps a leading U+FEFF', (t) => {
  const text = `\ufeff${'a'.repeat(100)}`;
  t.deepEqual(decode(pack({ [text]: text })), { [text]: text });
});

test('numeric keys do not inflate the heap', (t) => {
  const bytes = encodeMsgpack(Array(20_000).fill({ 1000: 1 }));
  globalThis.gc();
  const before = process.memoryUsage().heapUsed;
  const result = decode(bytes);
  globalThis.gc();
  t.true(process.memoryUsage().heapUsed - before < 20_000 * 1000);
  t.deepEqual(result[0], { 1000: 1 });
});

test('the result does not depend on the input afterwards, and the input is left as it was', (t) => {
  const value = { text: 'a'.repeat(500) };
  const bytes = new Uint8Array([0, ...pack(value), 0]).subarray(1, -1);
  const result = decode(bytes);
  t.false('dataView' in bytes);
  bytes.fill(0);
  t.deepEqual(result, value);
});

test('data may nest eight levels past maxInputDepth and no more', (t) => {
  t.deepEqual(decode(pack(nested(136))), nested(136));
  t.throws(() => decode(pack(nested(137))), { message: /limits\.maxInputDepth \(128\)/ });
});

test('nesting that overflows the stack is refused even with no limit', (t) => {
  const bytes = Buffer.concat([Buffer.alloc(200_000, 0x91), hex('00')]);
  t.throws(() => decodeMsgpack(bytes, { ...limits, maxInputDepth: Infinity }), { instanceOf: WireError });
  t.deepEqual(decode(hex('91 01')), [1]);
});

test('a refused subscribe message keeps its id, and no other message does', (t) => {
  const payload = { id: 'inner', type: 'subscribe', x: nested(200) };
  const idOf = (value) => t.throws(() => decode(pack(value)), { instanceOf: InputLimitError }).id;
  t.is(idOf({ id: 'a', type: 'subscribe', payload }), 'a');
  t.is(idOf({ payload: Array(300_000).fill({}), type: 'subscribe', id: 'é' }), 'é');
  t.is(idOf({ id: 'a', type: 'ping', payload }), undefined);
  t.is(idOf({ id: 1, type: 'subscribe', payload }), undefined);
  t.is(idOf({ type: 'subscribe', payload }), undefined);
  t.is(idOf([payload]), undefined);
});

test('maps get the shortest header, at any size', (t) => {
  for (const [count, head] of [
    [0, 0x80],
    [15, 0x8f],
    [16, 0xde],
    [70_000, 0xdf],
  ]) {
    const bytes = encodeMsgpack(withKeys(count));
    t.is(bytes[0], head);
    t.is(JSON.stringify(decode(bytes)), JSON.stringify(withKeys(count)));
  }
});

test("encoded bytes are the caller's own, and other users of msgpackr keep theirs", (t) => {
  const theirs = pack('theirs');
  const first = encodeMsgpack('first');
  encodeMsgpack('x'.repeat(1e6));
  encodeMsgpack('later');
  t.is(first.buffer.byteLength, first.length);
  t.deepEqual([unpack(first), unpack(theirs)], ['first', 'theirs']);
});

test('array headers are the shortest that fit', (t) => {
  const headers = { 0: '90', 15: '9f', 16: 'dc0010', 65535: 'dcffff', 65536: 'dd00010000' };
  for (const [count, expected] of Object.entries(headers)) {
    const bytes = collectBytes((writer) => writeMsgpackArrayHeader(writer, Number(count)));
    t.is(Buffer.from(bytes).toString('hex'), expected);
  }
});

test('fuzz: values survive a round trip, are counted exactly, and the id is found', (t) => {
  const property = fc.property(jsonValues, fc.string(), (payload, id) => {
    const message = { payload, id, type: 'subscribe' };
    const bytes = encodeMsgpack(message);
    const maxInputValues = countValues(message);
    deepStrictEqual(decodeMsgpack(bytes, { ...limits, maxInputValues }), message);
    const error = outcome(() => decodeMsgpack(bytes, { ...limits, maxInputValues: maxInputValues - 1 }));
    deepStrictEqual([error.option, error.id], ['maxInputValues', id]);
  });
  t.notThrows(() => fc.assert(property, fuzz));
});

test('fuzz: damaged bytes give plain data, or are refused', (t) => {
  const isPlain = (value) =>
    typeof value === 'object' && value !== null
      ? [Object.prototype, Array.prototype].includes(Object.getPrototypeOf(value)) &&
        Object.values(value).every(isPlain)
      : value === null || ['string', 'boolean'].includes(typeof value) || Number.isFinite(value);
  const inputs = fc.oneof(fc.uint8Array(), damaged(jsonValues.map(encodeMsgpack)));
  const property = fc.property(inputs, fc.nat(40), (bytes, maxInputValues) => {
    const result = outcome(() => decodeMsgpack(bytes, { ...limits, maxInputValues }));
    return result instanceof WireError || isPlain(result);
  });
  t.notThrows(() => fc.assert(property, fuzz));
});
