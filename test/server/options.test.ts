import { fileURLToPath } from 'node:url';
import test from 'ava';
import { buildSchema, parse, printSchema } from 'graphql';
import * as molinillo from '../../lib/index.js';
import { post, serve } from '../support/server.js';
import { connect } from '../support/socket.js';

const { createServer } = molinillo;
const typeDefs = 'type Query { hello: String }';
const notPem = fileURLToPath(import.meta.url);

class ForHttp {
  onCreate() {}
}

const WRONG = [
  ['typedefs', { typedefs: typeDefs }],
  ['typeDefs', { typeDefs: undefined }],
  ['typeDefs', { typeDefs: 'type Query {' }],
  ['resolvers', { resolvers: { Query: { missing() {} } } }],
  ['schema', { typeDefs: undefined, schema: typeDefs }],
  ['schema', { schema: buildSchema(typeDefs) }],
  ['context', { context: {} }],
  ['socketInterceptors', { socketInterceptors: {} }],
  ['socketInterceptors[0]', { socketInterceptors: [ForHttp] }],
  ['socketInterceptors[1].onConect', { socketInterceptors: [{}, { onConect() {} }] }],
  ['socketInterceptors[0].onCreate', { socketInterceptors: [new ForHttp()] }],
  ['httpInterceptors[0].onCreate', { httpInterceptors: [{ onCreate: true }] }],
  ['httpInterceptors[0].onRequest', { httpInterceptors: [{ onRequest() {} }] }],
  ['authenticate', { authenticate: 'secret' }],
  ['policies.Admin', { policies: { Admin: true } }],
  ['requireAuthorization.role', { requireAuthorization: { role: 'admin' } }],
  ['requireAuthorization.policy', { requireAuthorization: { policy: 'toString' } }],
  ['pubsub', { pubsub: { publish() {}, subscribe() {} } }],
  ['batching', { batching: 'true' }],
  ['responseFormatter.ignoreNulls', { responseFormatter: { ignoreNulls: true } }],
  ['cors.origins', { cors: {} }],
  ['cors.origins[0]', { cors: { origins: ['https://app.example/'] } }],
  ['cors.credentials', { cors: { origins: '*', credentials: true } }],
  ['ide', { ide: 'on' }],
  ['documents.a', { documents: { a: 1 } }],
  ['onlyPersisted', { onlyPersisted: true }],
  ['introspection', { introspection: null }],
  ['validationRules[0]', { validationRules: [{}] }],
  ['logger', { logger: () => {} }],
  ['limits.maxDept', { limits: { maxDept: 1 } }],
  ...[0, -1, 1.5, NaN, '10'].map((maxSockets) => ['limits.maxSockets', { limits: { maxSockets } }]),
  ['engine', { engine: 'bun' }],
  ['fallback', { fallback: {} }],
  ...[0, '5000', Infinity].map((keepAliveTimeout) => ['keepAliveTimeout', { keepAliveTimeout }]),
  ['path', { path: 'graphql' }],
  ['path', { path: '/*' }],
  ['tls.certFile', { tls: { keyFile: notPem } }],
  ['tls.keyFile', { tls: { keyFile: `${notPem}.missing`, certFile: notPem } }],
  ['tls', { tls: { keyFile: notPem, certFile: notPem } }],
];

test('a wrong or unknown option throws, naming it', (t) => {
  for (const [name, options] of WRONG) {
    const message = (text) => text.includes(`"${name}"`);
    t.throws(() => createServer({ typeDefs, ...options }), { instanceOf: TypeError, message }, name);
  }
  t.throws(() => createServer(), { message: /"options"/ });
});

test('one class may serve both transports, with handlers of its own', async (t) => {
  class Both extends ForHttp {
    onConnect() {}
    onTimer() {}
  }
  const both = [new Both()];
  await t.notThrowsAsync(serve(t, { typeDefs, socketInterceptors: both, httpInterceptors: both }));
});

test('undefined counts as left out, and Infinity lifts a limit', async (t) => {
  const lifted = ['maxRequestBytes', 'maxSockets', 'executionTimeout', 'connectionInitTimeout'];
  const { url, wsUrl } = await serve(t, {
    typeDefs,
    rootValue: { hello: async () => 'world' },
    path: undefined,
    limits: { maxDepth: undefined, ...Object.fromEntries(lifted.map((name) => [name, Infinity])) },
  });
  t.deepEqual((await post(url, '{ hello }')).body, { data: { hello: 'world' } });
  await t.notThrowsAsync(connect(t, wsUrl));
});

test('typeDefs and resolvers may come in parts, as text or parsed', async (t) => {
  const { url } = await serve(t, {
    typeDefs: [typeDefs, parse('extend type Query { more: Int @cost(complexity: 2) }')],
    resolvers: [{ Query: { hello: () => 'world' } }, { Query: { more: () => 1 } }],
  });
  t.deepEqual((await post(url, '{ hello more }')).body, { data: { hello: 'world', more: 1 } });
});

test('a schema is served as it is, and never changed', async (t) => {
  const schema = buildSchema(
    `${molinillo.directiveTypeDefs} type Query { hello: String, secret: Int @authorize }`,
  );
  const printed = printSchema(schema);
  Object.values(schema.getQueryType().getFields()).forEach(Object.freeze);
  const { url } = await serve(t, { schema, rootValue: { hello: 'world', secret: 1 } });
  t.deepEqual((await post(url, '{ hello secret }')).body.data, { hello: 'world', secret: null });
  t.is(printSchema(schema), printed);
});

test.serial('introspection is on by default, except in production', async (t) => {
  const before = process.env.NODE_ENV;
  t.teardown(() => (process.env.NODE_ENV = before));
  for (const [NODE_ENV, introspection, status] of [
    ['development', undefined, 200],
    ['production', undefined, 400],
    ['production', true, 200],
  ]) {
    process.env.NODE_ENV = NODE_ENV;
    const { url } = await serve(t, { typeDefs, introspection });
    t.is((await post(url, '{ __schema { queryType { name } } }')).status, status);
  }
});

test('the entry point exports the public names and no others', (t) => {
  const names = 'ConnectionStatus createPubSub createServer directiveTypeDefs jwt serializeResult';
  t.is(Object.keys(molinillo).sort().join(' '), names);
});
