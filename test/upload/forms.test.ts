import test from 'ava';
import fc from 'fast-check';
import { createServer } from '../../lib/index.js';
import { loadBusboy, PartSplitter } from '../../lib/upload/parts.js';
import { fuzz } from '../support/fuzz.js';
import { post, serve } from '../support/server.js';
import {
  BOUNDARY,
  encode,
  fieldsFor,
  FORM_HEADERS,
  hashOf,
  MANY,
  MIB,
  ONE,
  start,
  typeDefs,
  upload,
} from './fixture.js';

const [operations, map, file] = fieldsFor(Buffer.alloc(MIB));
const mapTo = (...paths) => [operations, ['map', { 0: paths }], file];
const list = ['operations', { query: MANY, variables: { files: [null] } }];

const BROKEN = {
  'no parts': [[], /"operations" field is missing/],
  'the map first': [[map, operations, file], /"operations" field is missing or late/],
  'no map': [[operations], /"map" field is missing/],
  'a file before the map': [[operations, file, map], /"map" field is missing or late/],
  'operations that are no JSON': [[['operations', '{'], map, file], /"operations" field cannot be read/],
  'operations that are a number': [[['operations', '1'], map, file], /"operations" field must be/],
  'an empty map field': [[operations, ['map', ''], file], /"map" field cannot be read. It is empty/],
  'a map that is a list': [[operations, ['map', []], file], /"map" field must be a JSON object/],
  'a path outside a list': [[operations, ['map', { 0: 'variables.file' }], file], /list of paths/],
  'a path that is a number': [mapTo(1), /list of paths/],
  'a path to the query': [mapTo('query'), /must name a variable/],
  'a path to all variables': [mapTo('variables'), /must name a variable/],
  'a path to no name': [mapTo('variables.my-file'), /"variables.my-file" leads to nothing/],
  'a path through null': [mapTo('variables.file.a'), /leads to nothing/],
  'a path through __proto__': [mapTo('variables.__proto__.toString'), /leads to nothing/],
  'a path to a constructor': [mapTo('variables.constructor'), /leads to nothing/],
  "a path to a list's length": [[list, ['map', { 0: ['variables.files.length'] }], file], /leads to nothing/],
  "a path past a list's end": [
    [list, ['map', { 0: ['variables.files.99999999'] }], file],
    /leads to nothing/,
  ],
  'two files in one place': [
    [operations, ['map', { 0: ['variables.file'], 1: ['variables.file'] }]],
    /two files/,
  ],
  'a missing file': [[operations, map], /"0", which "map" names, is missing/],
  'a file that is not mapped': [[operations, map, file, ['1', 'a', 'a']], /"1" is not in "map"/],
  'a file that comes twice': [[operations, map, file, file], /comes twice/],
  'text in place of a file': [[operations, map, ['0', 'a.png']], /is text, not a file/],
  'no last boundary': [encode([operations, map, file]).subarray(0, -20), /cut short/],
  'an empty body': [Buffer.alloc(0), /cut short/],
  'another boundary': [Buffer.from(String(encode([operations])).replaceAll(BOUNDARY, 'x')), /boundary/],
  'bare line feeds': [Buffer.from(String(encode(fieldsFor('a'))).replaceAll('\r\n', '\n')), /CRLF/],
  base64: [
    Buffer.from(
      String(encode(fieldsFor('YQ=='))).replace('png\r\n', 'png\r\nContent-Transfer-Encoding: base64\r\n'),
    ),
    /Content-Transfer-Encoding/,
  ],
};

for (const [name, [form, message]] of Object.entries(BROKEN)) {
  test(`a form with ${name} gets 400, runs nothing and leaves nothing`, async (t) => {
    const { url, read, emptied, logs } = await start(t);
    const answer = await upload(t, url, form, { accept: 'application/json' });
    t.like(answer, { status: 400, code: 'BAD_REQUEST' });
    t.regex(answer.message, message);
    t.deepEqual([read, logs], [[], []]);
    await emptied();
  });
}

test('a form needs a header that forces a preflight', async (t) => {
  const { url, read } = await start(t);
  const send = (headers) => upload(t, url, fieldsFor('a'), { 'graphql-preflight': undefined, ...headers });
  for (const headers of [{}, { authorization: 'Basic YTpi' }, { 'graphql-preflight': '' }]) {
    const { status, message } = await send(headers);
    t.is(status, 400);
    t.regex(message, /Apollo-Require-Preflight, X-Apollo-Operation-Name, GraphQL-Preflight.*Bearer/);
  }
  t.deepEqual(read, []);
  for (const name of [
    'Apollo-Require-Preflight',
    'X-Apollo-Operation-Name',
    'GraphQL-Preflight',
    'Authorization',
  ])
    t.is((await send({ [name]: 'Bearer a' })).status, 200);
});

test('the headers of a form are read however they are spelt, or refused by name', async (t) => {
  const { url } = await start(t);
  const send = (headers) => upload(t, url, fieldsFor('a'), headers);
  t.is(
    (await send({ 'content-type': `Multipart/Form-Data;charset=utf-8; Boundary="${BOUNDARY}"` })).status,
    200,
  );
  t.regex((await send({ 'content-type': 'multipart/form-data' })).message, /needs a "boundary"/);
  t.is((await send({ 'content-encoding': 'gzip' })).status, 415);
});

test('operations may be a file with a byte-order mark, and other text fields are passed over', async (t) => {
  const { url } = await start(t);
  const form = [
    ['operations', `\ufeff${JSON.stringify(operations[1])}`, 'blob'],
    map,
    ['csrf', 'x'],
    ['0', 'a', 'a'],
  ];
  t.is((await upload(t, url, form)).body.data.one.hash, hashOf('a'));
});

test('a name loses its directories', async (t) => {
  const { url } = await start(t);
  const names = {
    '../../a.png': 'a.png',
    'C:\\Users\\a.png': 'a.png',
    '..': '',
    '': '',
    '100%25.png': '100%25.png',
  };
  for (const [sent, seen] of Object.entries(names))
    t.is((await upload(t, url, fieldsFor('a', ONE, sent))).body.data.one.name, seen);
});

test('Upload takes no JSON value and no literal, and a String takes no file', async (t) => {
  const { url, read } = await start(t);
  for (const value of ['/etc/hosts', { name: 'a', size: 1 }, [], 0]) {
    const [error] = (await post(url, { query: ONE, variables: { file: value } })).body.errors;
    t.is(error.extensions.code, 'BAD_USER_INPUT');
    t.regex(error.message, /must be a file of a multipart request/);
  }
  t.regex((await post(url, 'mutation { one(file: "a") { name } }')).text, /GRAPHQL_VALIDATION_FAILED/);
  const query = 'mutation ($file: String) { post(input: { title: $file }) { name } }';
  t.is((await upload(t, url, fieldsFor('a', query))).code, 'BAD_USER_INPUT');
  t.deepEqual(read, []);
});

test('while the option is off, a form gets 415 that names it', async (t) => {
  const { url } = await serve(t, { typeDefs });
  t.like(await upload(t, url, fieldsFor('a')), {
    status: 415,
    message: 'Files are not taken ("uploads" is off).',
  });
});

test('wrong options are named at start-up', (t) => {
  const make = (uploads) => () => createServer({ typeDefs, uploads });
  t.throws(make({ maxFileSize: 1 }), { message: /"uploads.maxFileSize" is unknown/ });
  t.throws(make({ maxFiles: 0 }), { message: /"uploads.maxFiles" must be/ });
  t.throws(make({ directory: '/no/such/place' }), { message: /"uploads.directory" must name a directory/ });
});

async function split(bytes, sizes) {
  const splitter = new PartSplitter(loadBusboy(), FORM_HEADERS['content-type'], 100);
  const found = [];
  for (let at = 0, i = 0; at < bytes.length; i++)
    found.push(...(await splitter.split(bytes.subarray(at, (at += sizes[i % sizes.length])))));
  found.push(...(await splitter.split(undefined)));
  const contents = [];
  for (const item of found) contents.push(Buffer.isBuffer(item) ? contents.pop() + item : '');
  return contents;
}

test('content that looks like a boundary comes out whole wherever the chunks end, and no cut goes unnoticed', async (t) => {
  const unit = fc.constantFrom('\r\n', '\r', '-', '--', '\r\n--b0', '\r\n--b0undar', 'x', 'z'.repeat(20_000));
  const contents = fc.array(fc.string({ unit, maxLength: 6 }), { minLength: 1, maxLength: 4 });
  const sizes = fc.array(fc.oneof(fc.integer({ min: 1, max: 60 }), fc.constant(40_000)), { minLength: 1 });
  const property = fc.asyncProperty(contents, sizes, fc.nat(), async (sent, steps, cut) => {
    const bytes = encode(sent.map((content, index) => [index, content, 'a']));
    const fitting = bytes.length > 5000 ? [...steps, 19_990] : steps;
    t.deepEqual(await split(bytes, fitting), sent);
    await t.throwsAsync(split(bytes.subarray(0, cut % (bytes.length - 2)), fitting), {
      message: /cut short/,
    });
  });
  await fc.assert(property, fuzz);
});
