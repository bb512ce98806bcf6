import { buildSubgraphSchema } from '@apollo/subgraph';
import { parse } from 'graphql';
import { createServer, directiveTypeDefs, jwt } from 'molinillo';

const accounts = [{ id: '1', name: 'Ana', email: 'ana@example.com' }];

const typeDefs = parse(`
  extend schema @link(url: "https://specs.apollo.dev/federation/v2.3", import: ["@key"])
  ${directiveTypeDefs}

  type Query {
    accounts: [Account!] @authorize(roles: ["staff"])
  }
  type Account @key(fields: "id") @authorize(roles: ["staff"]) {
    id: ID! @allowAnonymous
    name: String @allowAnonymous
    email: String
  }`);

const resolvers = {
  Query: { accounts: () => accounts },
  Account: { __resolveReference: ({ id }) => accounts.find((account) => account.id === id) },
};

const server = createServer({
  schema: buildSubgraphSchema({ typeDefs, resolvers }),
  authenticate: jwt({ secret: process.env.JWT_SECRET }),
});
const { url } = await server.listen({ port: Number(process.env.PORT ?? 4001) });
console.log(url);
