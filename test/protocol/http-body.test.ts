import { deepStrictEqual } from 'node:assert';
import test from 'ava';
import fc from 'fast-check';
import { pack } from 'msgpackr';
import { decodeBody, readContentType } from '../../protocol/http-body.js';
import { InputLimitError, WireError } from '../../protocol/wire-error.js';
import { fuzz } from '../support/fuzz.js';
import { damaged, jsonValues, limits, outcome } from '../support/wire.js';

const BOM = '\ufeff';
const utf8 = (text) => Buffer.from(text);
const latin1 = (text) => Buffer.from(text, 'latin1');
const utf16le = (text) => Buffer.from(text, 'utf16le');
const utf16be = (text) => utf16le(text).swap16();
const utf32le = (text) => Buffer.from(Uint32Array.from(text, (character) => character.codePointAt(0)).buffer);
const read = (bytes, charset) =>
  decodeBody(bytes, readContentType(`application/json${charset ? `; charset=${charset}` : ''}`), limits);

const unicodeForms = [
  [utf8, '', undefined],
  [utf8, '', 'utf8'],
  [utf8, BOM, undefined],
  [utf8, BOM, 'latin1'],
  [utf16le, BOM, undefined],
  [utf16be, BOM, undefined],
  [utf16be, BOM, 'utf-16'],
  [utf16le, BOM, 'utf-8'],
  [utf16le, '', 'utf-16le'],
  [utf16be, '', 'UTF-16BE'],
  [utf16le, '', 'utf-16'],
  [utf16be, '', 'utf-16'],
];

test('reads a Content-Type in any case, with quotes and other parameters', (t) => {
  const charsets = {
    'application/json': undefined,
    'application/json;': undefined,
    'application/json; charset=utf-8': 'utf-8',
    'Application/JSON; charset="UTF-8"': 'utf-8',
    'application/json ; x="a\\";charset=nope" ;CHARSET=Latin1': 'iso-8859-1',
  };
  for (const [header, charset] of Object.entries(charsets))
    t.deepEqual(readContentType(header), { encoding: 'json', charset }, header);
  t.is(readContentType('Application/MsgPack; charset=binary').encoding, 'msgpack');
});

test('other types and unknown charsets are 415', (t) => {
  for (const header of [
    undefined,
    '',
    'text/plain; x=application/json',
    'application/json, text/plain',
    'application/jsonp',
    'application/x-www-form-urlencoded',
    'multipart/form-data',
    'application/json; charset=nope',
    'application/json; charset=utf-32',
  ])
    t.is(t.throws(() => readContentType(header), { instanceOf: WireError }).status, 415, String(header));
});

test('reads legacy charsets as they are declared', (t) => {
  t.is(read(latin1('"\xe9\x80"'), 'ISO-8859-1'), 'é\x80');
  t.is(read(latin1('"\xe9\x80\x93"'), 'windows-1252'), 'é€“');
  t.is(read(latin1('"\x82\xa0"'), 'shift_jis'), 'あ');
  t.is(read(latin1('"a"'), 'us-ascii'), 'a');
});

test('reads MessagePack', (t) => {
  t.deepEqual(decodeBody(pack({ a: 1 }), readContentType('application/msgpack'), limits), { a: 1 });
});

const refusals = {
  'an empty body': [utf8(''), undefined, /empty/],
  'a mark alone': [utf8(BOM), undefined, /ends too soon/],
  'undeclared Latin-1': [latin1('"é"'), undefined, /not valid UTF-8/],
  'UTF-8 declared as ASCII': [utf8('"é"'), 'us-ascii', /not valid US-ASCII/],
  'UTF-8 declared as UTF-16': [utf8('{"a":12}'), 'utf-16', /not valid UTF-16/],
  'the wrong byte order': [utf16be('{}'), 'utf-16le', /not valid UTF-16LE/],
  'half a UTF-16 unit': [utf16le(`${BOM}{} `).subarray(0, -1), undefined, /not valid UTF-16LE/],
  'a lone surrogate': [utf16be(`${BOM}"\ud800"`), undefined, /not valid UTF-16BE/],
  'half a Shift JIS character': [latin1('"a"\x82'), 'shift_jis', /not valid SHIFT_JIS/],
  'UTF-16LE with no mark': [utf16le('{}'), undefined, /UTF-16.*no byte-order mark/],
  'UTF-16BE with no mark': [utf16be('{}'), 'utf-8', /UTF-16.*no byte-order mark/],
  'UTF-32LE with its mark': [utf32le(`${BOM}{}`), undefined, /UTF-32/],
  'UTF-32BE with no mark': [utf32le('{}').swap32(), undefined, /UTF-32/],
};
for (const [name, [bytes, charset, message]] of Object.entries(refusals)) {
  test(`${name} is 400, with the cause`, (t) => {
    t.is(t.throws(() => read(bytes, charset), { instanceOf: WireError, message }).status, 400);
  });
}

test('the limits hold in every Unicode form', (t) => {
  for (const [encode, mark, charset] of unicodeForms)
    t.throws(() => read(encode(mark + '['.repeat(100_000)), charset), { instanceOf: InputLimitError });
});

test('fuzz: every Unicode form reads as the clean request', (t) => {
  const property = fc.property(
    jsonValues,
    fc.constantFrom(...unicodeForms),
    (value, [encode, mark, charset]) =>
      deepStrictEqual(read(encode(mark + JSON.stringify({ value })), charset), { value }),
  );
  t.notThrows(() => fc.assert(property, fuzz));
});

test('fuzz: any header and body give a value or a WireError', (t) => {
  const bodies = fc
    .tuple(jsonValues, fc.constantFrom(...unicodeForms))
    .map(([value, [encode, mark]]) => encode(mark + JSON.stringify(value)));
  const charsets = fc.oneof(fc.constantFrom('', 'utf-16', 'l1', 'cp1252', 'ascii', 'gbk'), fc.string());
  const property = fc.property(damaged(bodies), charsets, (bytes, charset) => {
    return outcome(() => read(bytes, charset)) !== undefined;
  });
  t.notThrows(() => fc.assert(property, fuzz));
});
