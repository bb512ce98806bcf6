import SchemaBuilder from '@pothos/core';
import test from 'ava';
import { buildSchema, GraphQLError } from 'graphql';
import { useServer } from 'graphql-ws/use/ws';
import { WebSocketServer } from 'ws';
import { jwt } from '../../lib/index.js';
import { post, stockClient, until } from '../support/server.js';
import { connect } from '../support/socket.js';
import { secret, sign, startKeyServer } from '../support/tokens.js';
import { codeOf, listen, makeServer, run, serverOf, snippet } from './snippets.js';

const typeDefs = 'type Query { me: ID }';
const resolvers = { Query: { me: (_, __, { user }) => user?.id } };
const rootValue = { me: (_, { user }) => user.id };
const authenticate = jwt({ secret });
const userOf = (id, ...roles) => ({ id, roles, claims: {} });

test('a token goes in a header, or in the parameters of a socket', async (t) => {
  const { url, wsUrl } = await listen(makeServer(t, { typeDefs, resolvers, authenticate }));
  const getToken = () => sign({ sub: 'ann' });
  const request = snippet('authentication', 'await fetch(');
  const response = await run(`const response = ${request}`, { url, getToken }, 'response');
  t.deepEqual(await response.json(), { data: { me: 'ann' } });

  const scope = { url: wsUrl, getToken, createClient: (options) => stockClient(t, options.url, options) };
  const client = await run(snippet('authentication', 'connectionParams'), scope, 'client');
  t.deepEqual((await client.iterate({ query: '{ me }' }).next()).value, { data: { me: 'ann' } });
});

const PROVIDERS = {
  auth0: {
    claims: { iss: 'https://example.eu.auth0.com/', aud: 'https://api.example.com', permissions: ['admin'] },
    foreign: { aud: 'another API' },
  },
  cognito: {
    claims: {
      iss: 'https://cognito-idp.eu.amazonaws.com/pool',
      client_id: 'app',
      token_use: 'access',
      'cognito:groups': ['admin'],
    },
    foreign: { client_id: 'another app' },
  },
};

for (const [provider, { claims, foreign }] of Object.entries(PROVIDERS)) {
  test(`the options for ${provider} find the roles, and refuse another app's token`, async (t) => {
    const keys = await startKeyServer();
    t.teardown(() => keys.close());
    const scope = {
      region: 'eu',
      userPoolId: 'pool',
      appClientId: 'app',
      jwt: (options) => jwt({ ...options, jwksUrl: keys.url }),
    };
    const verify = await run(snippet('authentication', provider), scope, 'authenticate');
    t.deepEqual((await verify(await keys.sign(claims))).roles, ['admin']);
    await t.throwsAsync(verify(await keys.sign({ ...claims, ...foreign })));
  });
}

test('an API key is accepted, refused, or cannot be checked', async (t) => {
  async function find(key) {
    if (key === 'outage') throw new Error('The database is down.');
    return key === 'good' && { userId: 'ann', roles: [] };
  }
  const scope = { apiKeys: { find }, GraphQLError };
  const byKey = await run(snippet('authentication', 'apiKeys'), scope, 'authenticate');
  const server = makeServer(t, { typeDefs, resolvers, authenticate: byKey });
  const ask = (authorization) => server.execute({ query: '{ me }', headers: { authorization } });
  t.deepEqual(await ask('good'), { data: { me: 'ann' } });
  t.is(codeOf(await ask('bad')), 'AUTH_NOT_AUTHENTICATED');
  t.is(codeOf(await ask('outage')), 'AUTH_UNAVAILABLE');
});

test('interceptors set the user of a cookie on HTTP and sockets', async (t) => {
  const scope = { typeDefs, resolvers, userOfCookie: userOf };
  const { url, wsUrl } = await listen(await serverOf(t, snippet('authentication', 'userOfCookie'), scope));
  const headers = { cookie: 'ann' };
  t.is((await post(url, '{ me }', headers)).body.data.me, 'ann');
  const socket = await connect(t, wsUrl, undefined, { headers });
  socket.subscribe('1', '{ me }');
  t.is((await socket.next()).payload.data.me, 'ann');
});

test('a ban closes the socket and keeps the user out', async (t) => {
  const scope = {
    typeDefs,
    resolvers,
    jwt,
    GraphQLError,
    pubsub: undefined,
    bans: new Set(),
    process: { env: { JWT_SECRET: secret } },
    createServer: (options) => makeServer(t, options),
  };
  const { server, ban } = await run(snippet('authentication', 'bans.add'), scope, '{ server, ban }');
  const { url, wsUrl } = await listen(server);
  const token = await sign({ sub: 'ann' });
  const socket = await connect(t, wsUrl, { token });
  await ban('ann');
  t.is((await socket.closed).code, 4403);
  t.is(
    (await post(url, '{ me }', { authorization: token })).body.errors[0].message,
    'This account is suspended.',
  );
});

test("the rules of a schema's modules add up", async (t) => {
  const server = await serverOf(t, snippet('authorization', 'payrollTypeDefs'), {
    accountTypeDefs: 'type Query @authorize(roles: ["staff"]) { me: ID }',
    payrollTypeDefs: 'extend type Query @authorize(roles: ["payroll"]) { salary: Int }',
    accounts: resolvers,
    payroll: { Query: { salary: () => 1 } },
    authenticate,
  });
  const ask = (...roles) => server.execute({ query: '{ salary }', user: userOf('ann', ...roles) });
  t.deepEqual(await ask('staff', 'payroll'), { data: { salary: 1 } });
  t.is(codeOf(await ask('payroll')), 'AUTH_NOT_AUTHORIZED');
});

test('only its author gets a draft', async (t) => {
  const server = await serverOf(t, snippet('authorization', 'WroteResult'), {
    resolvers: { Query: { draft: () => ({ authorId: 'ann', royalties: 5 }) } },
    authenticate,
  });
  const ask = (id) => server.execute({ query: '{ draft(id: 1) { royalties } }', user: userOf(id) });
  t.deepEqual(await ask('ann'), { data: { draft: { royalties: 5 } } });
  t.is(codeOf(await ask('bob')), 'AUTH_NOT_AUTHORIZED');
});

test('a guarded endpoint serves only staff', async (t) => {
  const server = await serverOf(t, snippet('authorization', "ide: 'public'"), {
    typeDefs,
    resolvers,
    authenticate,
  });
  t.deepEqual(await server.execute({ query: '{ me }', user: userOf('ann', 'staff') }), {
    data: { me: 'ann' },
  });
  t.is(codeOf(await server.execute({ query: '{ me }', user: userOf('bob') })), 'AUTH_NOT_AUTHORIZED');
});

test('only developers may introspect', async (t) => {
  const server = await serverOf(t, snippet('authorization', 'forDevelopers'), { typeDefs });
  const ask = (role) => server.execute({ query: '{ __schema { description } }', user: userOf('ann', role) });
  t.deepEqual(await ask('developer'), { data: { __schema: { description: null } } });
  t.is(codeOf(await ask('staff')), 'GRAPHQL_VALIDATION_FAILED');
});

test('rules in code guard the fields of a Pothos schema', async (t) => {
  const configs = [];
  await run(snippet('authorization', 't.int('), {
    t: { int: (config) => configs.push(config) },
    resolve: () => 1,
  });
  const builder = new SchemaBuilder({});
  builder.queryType({
    extensions: { directives: { authorize: {} } },
    fields: (field) => ({
      admin: field.int(configs[0]),
      onDuty: field.int(configs[1]),
      open: field.int(configs[2]),
    }),
  });
  const server = makeServer(t, {
    schema: builder.toSchema(),
    policies: { OnDuty: ({ user }) => user.id === 'ann' },
  });
  const ask = async (user) => (await server.execute({ query: '{ admin onDuty open }', user })).data;
  t.deepEqual(await ask(userOf('ann', 'admin')), { admin: 1, onDuty: 1, open: 1 });
  t.deepEqual(await ask(userOf('bob', 'admin')), { admin: 1, onDuty: null, open: 1 });
  t.deepEqual(await ask(null), { admin: null, onDuty: null, open: 1 });
});

test('a stranger has a lower allowance of complexity, and an admin has no limit', async (t) => {
  const server = await serverOf(t, snippet('limits', 'setAllowance'), {
    typeDefs: 'type Query { me: ID @cost(complexity: 501), all: ID @cost(complexity: 1000000) }',
    resolvers,
  });
  const ask = async (query, user) => codeOf(await server.execute({ query, user }));
  t.is(await ask('{ me }', null), 'COMPLEXITY_EXCEEDED');
  t.is(await ask('{ me }', userOf('bob')), undefined);
  t.is(await ask('{ all }', userOf('ann', 'admin')), undefined);
});

test('a client of graphql-ws gets the same answer before and after the move', async (t) => {
  let before, after;
  await run(snippet('migrating', '// Before'), {
    schema: buildSchema(typeDefs),
    verify: authenticate,
    makeLoaders: () => ({}),
    jwt,
    process: { env: { JWT_SECRET: secret } },
    useServer: (options, sockets) => useServer({ ...options, roots: { query: rootValue } }, sockets),
    WebSocketServer: function (options) {
      before = new WebSocketServer({ ...options, port: 0, host: '127.0.0.1' });
      t.teardown(() => before.close());
      return before;
    },
    createServer: (options) => ({
      listen: async () => (after = await listen(makeServer(t, { ...options, rootValue }))),
    }),
  });
  await until(() => before.address());
  const connectionParams = { token: await sign({ sub: 'ann' }) };
  for (const url of [`ws://127.0.0.1:${before.address().port}/graphql`, after.wsUrl]) {
    const { value } = await stockClient(t, url, { connectionParams }).iterate({ query: '{ me }' }).next();
    t.deepEqual(value, { data: { me: 'ann' } });
  }
});
