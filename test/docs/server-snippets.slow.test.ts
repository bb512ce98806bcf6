import { AsyncLocalStorage } from 'node:async_hooks';
import { ApolloClient, gql, InMemoryCache } from '@apollo/client';
import { Client, fetchExchange } from '@urql/core';
import UploadHttpLink from 'apollo-upload-client/UploadHttpLink.mjs';
import test from 'ava';
import DataLoader from 'dataloader';
import Fastify from 'fastify';
import { buildSchema, GraphQLError } from 'graphql';
import { Hono } from 'hono';
import { pino } from 'pino';
import serverless from 'serverless-http';
import { post, stockClient } from '../support/server.js';
import { connect } from '../support/socket.js';
import { codeOf, listen, makeServer, run, serverOf, snippet } from './snippets.js';

const typeDefs = 'type Query { hello: String, fails: String! }';
const resolvers = {
  Query: { hello: () => 'world', fails: () => Promise.reject(new RangeError('No such thing.')) },
};
const app = { typeDefs, resolvers };
const HELLO = { data: { hello: 'world' } };

test('interceptors stamp a result and name a request', async (t) => {
  const stamp = await run(snippet('interceptors', 'const stamp'), {}, 'stamp');
  const requestIds = await run(snippet('interceptors', 'const requestIds'), {}, 'requestIds');
  const { url, wsUrl } = await listen(
    makeServer(t, { ...app, socketInterceptors: [stamp], httpInterceptors: [requestIds] }),
  );
  t.regex((await post(url, '{ hello }')).headers.get('x-request-id'), /^[\w-]{36}$/);
  const socket = await connect(t, wsUrl);
  socket.subscribe('1', '{ hello }');
  t.is(typeof (await socket.next()).payload.extensions.sentAt, 'number');
});

test("the context's DataLoader loads all authors at once", async (t) => {
  const batches = [];
  const scope = {
    typeDefs: 'type Book { author: String } type Query { books: [Book] }',
    db: { authors: async (ids) => batches.push(ids) && ids },
    DataLoader,
  };
  const rootValue = { books: [{ authorId: 'a' }, { authorId: 'b' }] };
  const server = await serverOf(t, snippet('interceptors', 'new DataLoader'), scope, { rootValue });
  t.deepEqual((await server.execute({ query: '{ books { author } }' })).data.books, [
    { author: 'a' },
    { author: 'b' },
  ]);
  t.deepEqual(batches, [['a', 'b']]);
});

test('a resolver runs in the scope of its request', async (t) => {
  const { server, requests } = await run(
    snippet('interceptors', 'requests.run').replace('createServer(', 'const server = createServer('),
    {
      schema: buildSchema(typeDefs),
      AsyncLocalStorage,
      createServer: (options) =>
        makeServer(t, { ...options, rootValue: { hello: () => requests.getStore().id } }),
    },
    '{ server, requests }',
  );
  t.regex((await server.execute({ query: '{ hello }' })).data.hello, /^[\w-]{36}$/);
});

test('Fastify serves HTTP and sockets, and closes with a socket open', async (t) => {
  const fastify = Fastify();
  t.teardown(() => fastify.close());
  await run(snippet('engines', 'reply.hijack'), { app: fastify, server: makeServer(t, app) });
  const url = `${await fastify.listen({ port: 0, host: '127.0.0.1' })}/graphql`;
  t.deepEqual((await post(url, '{ hello }')).body, HELLO);
  const socket = await connect(t, url.replace('http', 'ws'));
  await fastify.close();
  t.is((await socket.closed).code, 1001);
});

test('Hono and a Lambda adapter serve a query', async (t) => {
  const server = makeServer(t, app);
  const hono = new Hono();
  await run(snippet('engines', 'c.req.raw'), { app: hono, server });
  t.deepEqual(await (await hono.request('/graphql?query={hello}')).json(), HELLO);

  const handler = await run(snippet('engines', 'serverless('), { serverless, server }, 'handler');
  const event = { httpMethod: 'GET', path: '/graphql', queryStringParameters: { query: '{ hello }' } };
  t.deepEqual(JSON.parse((await handler(event, {})).body), HELLO);
});

test("pino logs a resolver's error", async (t) => {
  const lines = [];
  const scope = { ...app, pino: () => pino({}, { write: (line) => lines.push(JSON.parse(line)) }) };
  await (await serverOf(t, snippet('operations', 'pino()'), scope)).execute({ query: '{ fails }' });
  t.like(lines, [{ name: 'graphql', err: { message: 'No such thing.' } }]);
});

test('an allow-list runs a stored document for graphql-ws, and no text', async (t) => {
  const scope = { ...app, documents: { greeting: '{ hello }' } };
  const server = await serverOf(t, snippet('persisted-documents', 'onlyPersisted'), scope);
  t.is(codeOf(await server.execute({ query: '{ hello }' })), 'PERSISTED_QUERY_REQUIRED');
  const client = stockClient(t, (await listen(server)).wsUrl);
  const results = await run(`return ${snippet('persisted-documents', 'client.iterate')}`, { client });
  t.deepEqual((await results.next()).value, HELLO);
});

test('the response formatter drops null fields, and answers 502 for null data', async (t) => {
  const { url } = await listen(await serverOf(t, snippet('http', 'ignoreNulls'), { typeDefs }));
  t.deepEqual((await post(url, '{ hello }')).body, { data: {} });
  t.is((await post(url, '{ fails }')).status, 502);
});

test("formatError shows an error of the app's own class", async (t) => {
  const scope = { schema: buildSchema(typeDefs), NotFound: RangeError };
  const server = await serverOf(t, snippet('reference', 'NotFound'), scope, { rootValue: resolvers.Query });
  t.like((await server.execute({ query: '{ fails }' })).errors, [
    { message: 'No such thing.', extensions: { code: 'NOT_FOUND' } },
  ]);
});

test('an error sets the status and a header', async (t) => {
  const hello = () => run(snippet('reference', 'Slow down.'), { GraphQLError });
  const { url } = await listen(makeServer(t, { typeDefs, rootValue: { hello } }));
  const { status, headers } = await post(url, '{ hello }');
  t.deepEqual([status, headers.get('retry-after')], [429, '30']);
});

test('both upload clients send the header that the server needs', async (t) => {
  const { url } = await listen(
    makeServer(t, {
      typeDefs: `${typeDefs} scalar Upload type Mutation { read(file: Upload!): String }`,
      resolvers: { Mutation: { read: (_, { file }) => file.text() } },
      uploads: true,
    }),
  );
  const code = snippet('uploads', 'UploadHttpLink')
    .replace('new Up', 'const link = new Up')
    .replace('new Cl', 'const urql = new Cl');
  const { link, urql } = await run(
    code,
    { uri: url, url, UploadHttpLink, Client, fetchExchange },
    '{ link, urql }',
  );
  const mutation = gql('mutation ($file: Upload!) { read(file: $file) }');
  const variables = { file: new File(['cacao'], 'recipe.txt') };
  const apollo = new ApolloClient({ link, cache: new InMemoryCache() });
  t.is((await apollo.mutate({ mutation, variables })).data.read, 'cacao');
  t.is((await urql.mutation(mutation, variables)).data.read, 'cacao');
});

test("a cluster's service closes its server, and then its pool", async (t) => {
  const server = makeServer(t, app);
  let answer;
  const pool = { end: async () => (answer = await server.execute({ query: '{ hello }' })) };
  const service = await run(snippet('cluster', 'pool.end()'), { server, pool });
  await service.close({ timeout: 200 });
  t.is(codeOf(answer), 'SERVER_CLOSING');
});
