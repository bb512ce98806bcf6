import { deepStrictEqual } from 'node:assert';
import test from 'ava';
import fc from 'fast-check';
import { decodeJson, parseJson } from '../../protocol/json-input.js';
import { InputLimitError, WireError } from '../../protocol/wire-error.js';
import { fuzz } from '../support/fuzz.js';
import { countValues, damaged, jsonValues, limits, outcome } from '../support/wire.js';

const nested = (depth) => '['.repeat(depth) + ']'.repeat(depth);
const padding = ' '.repeat(100_000);

test('reads only its own part of a larger buffer', (t) => {
  t.deepEqual(decodeJson(new TextEncoder().encode('xx{"é":1}yy').subarray(2, -2), limits), { é: 1 });
});

test('a syntax error is located without quoting the input', (t) => {
  const cases = {
    '{"token":"secret",}': 'syntax error at position 18',
    '{"token":secret}': 'unexpected character "s"',
    '[x at position 1234]': 'unexpected character "x"',
    '{"token":': 'the text ends too soon',
    undefined: 'syntax error',
  };
  for (const [text, cause] of Object.entries(cases)) {
    const error = t.throws(() => parseJson(text, limits), { message: `Invalid JSON: ${cause}.` });
    t.is(error.status, 400);
    t.is(error.cause, undefined);
  }
});

test('long text may nest eight levels past maxInputDepth and no more', (t) => {
  t.true(Array.isArray(parseJson(nested(136) + padding, limits)));
  t.throws(() => parseJson(nested(137) + padding, limits), { message: /limits\.maxInputDepth \(128\)/ });
});

test('millions of brackets or objects are refused', (t) => {
  t.is(t.throws(() => parseJson('['.repeat(8e6), limits)).option, 'maxInputDepth');
  t.throws(() => parseJson(`[${'{},'.repeat(2e6)}0]`, limits), {
    instanceOf: InputLimitError,
    message: /limits\.maxInputValues \(250000\)/,
  });
});

test('brackets and commas inside strings do not count', (t) => {
  const value = ['\\', '[,"'.repeat(300_000), '\\"', '{'.repeat(1000)];
  t.deepEqual(parseJson(JSON.stringify(value), limits), value);
});

test('a refused subscribe message keeps its id, and no other message does', (t) => {
  const payload = `"payload":{"id":"inner","type":"subscribe","x":${nested(200)}}${padding}`;
  const idOf = (text) => t.throws(() => parseJson(text, limits), { instanceOf: InputLimitError }).id;
  t.is(idOf(`{"id":"a","type":"subscribe",${payload}}`), 'a');
  t.is(idOf(`{${payload}, "type" : "subscribe", "id" : "a\\"é"}`), 'a"é');
  t.is(idOf(`{"id":"a","type":"subscribe",${payload},"id":"b"}`), 'b');
  t.is(idOf(`{"id":"a","type":"ping",${payload}}`), undefined);
  t.is(idOf(`{"id":1,"type":"subscribe",${payload}}`), undefined);
  t.is(idOf(`{"type":"subscribe",${payload}}`), undefined);
  t.is(idOf(`{"type":"subscribe",${payload},"id":"open`), undefined);
  t.is(idOf(`[{"id":"a","type":"subscribe",${payload}}]`), undefined);
});

test('fuzz: values are counted exactly, and the id is found', (t) => {
  const property = fc.property(jsonValues, fc.string(), fc.nat(2), (payload, id, indent) => {
    const message = { payload, id, type: 'subscribe' };
    const text = JSON.stringify(message, null, indent);
    const maxInputValues = countValues(message);
    deepStrictEqual(parseJson(text, { ...limits, maxInputValues }), message);
    const error = outcome(() => parseJson(text, { ...limits, maxInputValues: maxInputValues - 1 }));
    deepStrictEqual([error.option, error.id], ['maxInputValues', id]);
  });
  t.notThrows(() => fc.assert(property, fuzz));
});

test('fuzz: damaged text is read as JSON.parse reads it, or refused', (t) => {
  const property = fc.property(
    damaged(jsonValues.map(JSON.stringify)),
    fc.nat(20),
    (bytes, maxInputValues) => {
      const result = outcome(() => decodeJson(bytes, { ...limits, maxInputValues }));
      if (!(result instanceof WireError)) deepStrictEqual(result, JSON.parse(bytes.toString()));
    },
  );
  t.notThrows(() => fc.assert(property, fuzz));
});
