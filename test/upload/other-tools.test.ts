import test from 'ava';
import express from 'express';
import graphqlUploadExpress from 'graphql-upload/graphqlUploadExpress.mjs';
import { createServer } from '../../lib/index.js';
import { host } from '../engine/fixture.js';
import { fieldsFor, hashOf, MANY, MIB, ONE, start, typeDefs, upload } from './fixture.js';

const POST = 'mutation ($input: Post!) { post(input: $input) { hash } }';

/** A form with one file for each path, whose content is that path. */
const formOf = (operations, ...paths) => [
  ['operations', operations],
  ['map', { ...paths.map((path) => [path]) }],
  ...paths.map((path, i) => [String(i), path, 'a.txt']),
];

const LEFT_OUT = {
  'a variable': [{ query: ONE, variables: {} }, 'variables.file'],
  'the variables': [{ query: ONE }, 'variables.file'],
  'the variables, which are null': [{ query: ONE, variables: null }, 'variables.file'],
  'a field of an input': [{ query: POST, variables: { input: { title: 'a' } } }, 'variables.input.cover'],
  'an input': [{ query: POST, variables: {} }, 'variables.input.cover'],
  'a list': [{ query: MANY, variables: {} }, 'variables.files.0', 'variables.files.1'],
  'items, out of order': [
    { query: MANY, variables: { files: [] } },
    'variables.files.1',
    'variables.files.0',
  ],
  'the variables of a batch': [[{ query: '{ hello }' }, { query: ONE }], '1.variables.file'],
};

for (const [name, [operations, ...paths]] of Object.entries(LEFT_OUT)) {
  test(`a file is put in its place where operations leaves out ${name}`, async (t) => {
    const { url, read } = await start(t, { batching: true });
    const { body } = await upload(t, url, formOf(operations, ...paths), { accept: 'application/json' });
    t.is([body].flat().at(-1).errors, undefined);
    t.deepEqual(read.map(({ hash }) => hash).sort(), paths.map(hashOf).sort());
  });
}

test('a map adds no operation, no key of a prototype, and no more than a thousand values', async (t) => {
  const { url, read } = await start(t, { batching: true });
  const operation = { query: MANY, variables: { files: [], text: 'a' } };
  for (const form of [
    formOf([operation], '1.variables.file'),
    formOf(operation, 'variables.a.__proto__.polluted'),
    formOf(operation, 'variables.a.constructor.prototype.polluted'),
    formOf(operation, 'variables.files.name'),
    formOf(operation, 'variables.files.01'),
    formOf(operation, 'variables.text.a'),
    formOf(operation, 'variables.'),
    formOf(operation, 'variables.a.600', 'variables.b.600'),
  ]) {
    const { status, message } = await upload(t, url, form);
    t.is(status, 400);
    t.regex(message, /leads to nothing/);
  }
  t.like(await upload(t, url, formOf(operation, `variables${'.a'.repeat(900)}`)), { code: 'LIMIT_EXCEEDED' });
  t.deepEqual([read, {}.polluted], [[], undefined]);
});

test('a client with no preflight header is told which to add, even while it sends a large file', async (t) => {
  const { url } = await start(t);
  const accept = 'multipart/mixed;deferSpec=20220824,application/graphql-response+json,application/json';
  const answer = await upload(t, url, fieldsFor(Buffer.alloc(4 * MIB)), {
    'graphql-preflight': undefined,
    accept,
  });
  t.is(answer.status, 400);
  t.regex(answer.message, /Add "GraphQL-Preflight: 1"/);
});

for (const [uploads, status] of [
  [true, 500],
  [false, 415],
]) {
  test(`graphql-upload's middleware is named to the client (uploads: ${uploads})`, async (t) => {
    const server = createServer({ typeDefs, uploads, logger: { warn() {}, error() {} } });
    t.teardown(() => server.close());
    const { origin } = await host(t, express().use(graphqlUploadExpress(), server.handler));
    for (const content of ['a', Buffer.alloc(MIB)]) {
      const answer = await upload(t, origin, fieldsFor(content), { accept: 'application/json' });
      t.is(answer.status, status);
      t.regex(answer.message, /graphql-upload/);
    }
  });
}
