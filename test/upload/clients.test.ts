import { execFile } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { ApolloClient, gql, InMemoryCache } from '@apollo/client';
import SchemaBuilder from '@pothos/core';
import { Client, fetchExchange } from '@urql/core';
import UploadHttpLink from 'apollo-upload-client/UploadHttpLink.mjs';
import test from 'ava';
import express from 'express';
import { post, serve } from '../support/server.js';
import { describe, fieldsFor, hashOf, MANY, MIB, ONE, PREFLIGHT, scratch, start, upload } from './fixture.js';

const large = new File([randomBytes(3 * MIB)], '写真 "1" 🌄.png', { type: 'image/png' });
const empty = new File([], 'leer-ä.txt', { type: 'text/plain' });
const small = new File(['a\r\n--b\r\n'], 'notes', { type: 'application/octet-stream' });
const files = [large, empty, small, large];
const expected = await Promise.all(files.map(describe));

test('apollo-upload-client sends a list with an empty file and one that is used twice', async (t) => {
  const { url, emptied } = await start(t);
  const link = new UploadHttpLink({ uri: url, headers: { 'Apollo-Require-Preflight': 'true' } });
  const client = new ApolloClient({ link, cache: new InMemoryCache() });
  const { data } = await client.mutate({ mutation: gql(MANY), variables: { files } });
  t.like(data.many, expected);
  await emptied();
});

test('urql sends the same, and a file inside an input object', async (t) => {
  const { url } = await start(t);
  const client = new Client({ url, exchanges: [fetchExchange], fetchOptions: { headers: PREFLIGHT } });
  t.deepEqual((await client.mutation(MANY, { files })).data.many, expected);
  const query = 'mutation ($input: Post!) { post(input: $input) { name type size hash } }';
  t.deepEqual((await client.mutation(query, { input: { cover: large } })).data.post, expected[0]);
});

test('curl -F, which waits for 100 Continue', async (t) => {
  const { url } = await start(t);
  const cwd = scratch(t);
  const bytes = randomBytes(2 * MIB);
  writeFileSync(join(cwd, 'año.png'), bytes);
  const operations = JSON.stringify({ query: ONE, variables: { file: null } });
  const fields = [`operations=${operations}`, 'map={"0":["variables.file"]}', '0=@año.png'];
  const args = [
    '-sS',
    '--noproxy',
    '*',
    url,
    '-H',
    'GraphQL-Preflight: 1',
    ...fields.flatMap((f) => ['-F', f]),
  ];
  const { stdout } = await promisify(execFile)('curl', args, { cwd });
  t.deepEqual(JSON.parse(stdout).data.one, {
    name: 'año.png',
    type: 'image/png',
    size: 2 * MIB,
    hash: hashOf(bytes),
  });
});

test('a batch shares its files, and each item has its own result', async (t) => {
  const { url, emptied } = await start(t, { batching: true });
  const bytes = randomBytes(MIB);
  const operations = [
    { query: '{ nope }' },
    { query: ONE, variables: { file: null } },
    { query: MANY, variables: { files: [null, null] } },
  ];
  const map = { a: ['1.variables.file', '2.variables.files.1'], b: ['2.variables.files.0'] };
  const form = [
    ['operations', operations],
    ['map', map],
    ['b', 'bee', 'b'],
    ['a', bytes, 'a'],
  ];
  const { body } = await upload(t, url, form, { accept: 'application/json' });
  t.is(body[0].errors[0].extensions.code, 'GRAPHQL_VALIDATION_FAILED');
  t.is(body[1].data.one.hash, hashOf(bytes));
  t.like(body[2].data.many, [{ hash: hashOf('bee') }, { hash: hashOf(bytes) }]);
  await emptied();
});

test('server.fetch takes a FormData, with no port', async (t) => {
  const { server, emptied } = await start(t);
  const body = new FormData();
  for (const [name, value] of fieldsFor(large))
    body.set(name, value === large ? large : JSON.stringify(value));
  const response = await server.fetch(
    new Request('http://localhost/', { method: 'POST', headers: PREFLIGHT, body }),
  );
  t.deepEqual(await response.json(), { data: { one: expected[0] } });
  await emptied();
});

test('server.handler takes a form in Express, also one that was read into bytes', async (t) => {
  const { server, logs } = await start(t);
  const app = express();
  app.use('/unread', express.json(), server.handler);
  app.use('/bytes', express.raw({ type: '*/*', limit: '2mb' }), server.handler);
  app.use('/parsed', express.text({ type: '*/*', limit: '2mb' }), server.handler);
  const host = app.listen(0, '127.0.0.1');
  t.teardown(() => host.close());
  await once(host, 'listening');
  const bytes = randomBytes(MIB);
  const send = (path) => upload(t, `http://127.0.0.1:${host.address().port}/${path}`, fieldsFor(bytes));
  t.is((await send('unread')).body.data.one.hash, hashOf(bytes));
  t.is((await send('bytes')).body.data.one.hash, hashOf(bytes));
  t.is((await send('parsed')).status, 500);
  t.regex(logs[0].err.message, /multipart parser/);
});

test('a schema that was built in code gets the same scalar, keeps its rules, and is not changed', async (t) => {
  const builder = new SchemaBuilder({});
  builder.scalarType('Upload', { serialize: String, parseValue: (value) => value });
  const reading = (field, extensions = {}) =>
    field.string({
      extensions,
      args: { file: field.arg({ type: 'Upload' }) },
      resolve: (_, { file }) => file.text(),
    });
  builder.queryType({
    fields: (field) => ({ read: reading(field), secret: reading(field, { directives: { authorize: {} } }) }),
  });
  const schema = builder.toSchema();
  const { url } = await serve(t, { schema, uploads: true });
  const query = 'query ($file: Upload) { read(file: $file) secret(file: $file) }';
  t.like(await upload(t, url, fieldsFor('text', query)), {
    body: { data: { read: 'text', secret: null } },
    code: 'AUTH_NOT_AUTHENTICATED',
  });
  t.is(
    (await post(url, { query, variables: { file: 'text' } })).body.errors[0].extensions.code,
    'BAD_USER_INPUT',
  );
  t.is(schema.getType('Upload').parseValue('text'), 'text');
});
