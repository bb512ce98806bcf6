import assert from 'node:assert/strict';
import { createHmac } from 'node:crypto';
import { after, before, test } from 'node:test';
import { ApolloGateway, IntrospectAndCompose, RemoteGraphQLDataSource } from '@apollo/gateway';
import { ApolloServer } from '@apollo/server';
import { buildSubgraphSchema } from '@apollo/subgraph';
import { parse } from 'graphql';
import { createServer, directiveTypeDefs } from 'molinillo';
import { post, startProgram } from './program.js';

// Without this, a gateway asks the clouds' metadata services where it runs, and reports to Apollo.
process.env.APOLLO_TELEMETRY_DISABLED = 'true';

const JWT_SECRET = 'a secret that only the test of subgraphs knows';

// Order is guarded only by the root field that leads to it: the mistake that the server warns of.
const typeDefs = parse(`
  extend schema @link(url: "https://specs.apollo.dev/federation/v2.3", import: ["@key"])
  ${directiveTypeDefs}
  type Query { reviews: [Review!]!, orders: [Order!] @authorize(roles: ["staff"]) }
  type Review { text: String!, author: Account }
  type Order @key(fields: "id") { id: ID!, total: Int }
  type Account @key(fields: "id") { id: ID!, reviews: [Review!]! }`);
const reviews = [
  { text: 'Good', author: { id: '1' } },
  { text: 'Gone', author: { id: '2' } },
];
const resolvers = {
  Query: { reviews: () => reviews, orders: () => [{ id: '7', total: 30 }] },
  Order: { __resolveReference: async ({ id }) => ({ id, total: 30 }) },
  Account: { reviews: ({ id }) => reviews.filter(({ author }) => author.id === id) },
};

const warnings = [];
let accounts, shop, shopUrl, gateway;

class ForwardsTokens extends RemoteGraphQLDataSource {
  willSendRequest({ request, context }) {
    if (context.token) request.http.headers.set('authorization', `Bearer ${context.token}`);
  }
}

before(async () => {
  // In production introspection is off, and the gateway must still be able to compose.
  accounts = await startProgram('subgraphs/accounts.js', { JWT_SECRET, NODE_ENV: 'production' });
  shop = createServer({
    schema: buildSubgraphSchema({ typeDefs, resolvers }),
    engine: 'node',
    logger: { warn: (details, message) => warnings.push({ ...details, message }), error: console.error },
  });
  ({ url: shopUrl } = await shop.listen({ port: 0 }));
  const subgraphs = [
    { name: 'accounts', url: accounts.url },
    { name: 'shop', url: shopUrl },
  ];
  gateway = new ApolloServer({
    gateway: new ApolloGateway({
      supergraphSdl: new IntrospectAndCompose({ subgraphs }),
      buildService: ({ url }) => new ForwardsTokens({ url }),
    }),
  });
  await gateway.start();
});

after(() => Promise.all([gateway?.stop(), shop?.close(), accounts?.stop()]));

function tokenOf(claims) {
  const signed = [{ alg: 'HS256' }, claims]
    .map((part) => Buffer.from(JSON.stringify(part)).toString('base64url'))
    .join('.');
  return `${signed}.${createHmac('sha256', JWT_SECRET).update(signed).digest('base64url')}`;
}

async function ask(query, roles) {
  const token = roles && tokenOf({ sub: 'eva', roles, exp: Math.floor(Date.now() / 1000) + 600 });
  const { body } = await gateway.executeOperation({ query }, { contextValue: { token } });
  const { data, errors = [] } = JSON.parse(JSON.stringify(body.singleResult));
  return { data, codes: errors.map((error) => error.extensions.code) };
}

test('a gateway joins entities both ways, cold and compiled', async () => {
  for (let round = 0; round < 20; round++) {
    assert.deepEqual(await ask('{ reviews { text author { name } } }'), {
      data: {
        reviews: [
          { text: 'Good', author: { name: 'Ana' } },
          { text: 'Gone', author: { name: null } },
        ],
      },
      codes: [],
    });
    assert.deepEqual(await ask('{ accounts { name reviews { text } } }', ['staff']), {
      data: { accounts: [{ name: 'Ana', reviews: [{ text: 'Good' }] }] },
      codes: [],
    });
  }
});

test("a rule on the entity's type holds through the gateway", async () => {
  const firstEmail = async (roles) => {
    const { data, codes } = await ask('{ reviews { author { email } } }', roles);
    return [data.reviews[0].author.email, ...codes];
  };
  assert.deepEqual(await firstEmail(['staff']), ['ana@example.com']);
  assert.deepEqual(await firstEmail([]), [null, 'AUTH_NOT_AUTHORIZED']);
  assert.deepEqual(await firstEmail(undefined), [null, 'AUTH_NOT_AUTHENTICATED']);
  assert.doesNotMatch(accounts.log(), /_entities/);
});

test("_entities goes around a root field's rule, and the server has warned of it", async () => {
  assert.deepEqual(await ask('{ orders { total } }'), {
    data: { orders: null },
    codes: ['AUTH_NOT_AUTHENTICATED'],
  });
  const query =
    '{ _entities(representations: [{ __typename: "Order", id: "7" }]) { ... on Order { total } } }';
  assert.deepEqual((await post(shopUrl, query)).data, { _entities: [{ total: 30 }] });

  assert.deepEqual(
    warnings.map(({ type, fields }) => ({ type, fields })),
    [{ type: 'Order', fields: ['Order.id', 'Order.total'] }],
  );
  assert.match(warnings[0].message, /Query\._entities gives out Order past the @authorize/);
});

test('_service gives the SDL even where introspection is off', async () => {
  assert.equal((await post(accounts.url, '{ __schema { types { name } } }')).status, 400);
  assert.match((await post(accounts.url, '{ _service { sdl } }')).data._service.sdl, /type Account/);
});
