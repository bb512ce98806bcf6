// Apollo's standalone server, which caches parsed and validated documents by default.
import { ApolloServer } from '@apollo/server';
import { ApolloServerPluginCacheControlDisabled } from '@apollo/server/plugin/disabled';
import { startStandaloneServer } from '@apollo/server/standalone';
import { loaderContext, toPeerSchema } from '../app/schema.js';
import { HOST } from '../clients/connection.js';

export async function start({ loaders }) {
  // Cache control instruments every field, and this schema has no cache hints.
  const server = new ApolloServer({
    schema: toPeerSchema(),
    plugins: [ApolloServerPluginCacheControlDisabled()],
  });
  const { url } = await startStandaloneServer(server, {
    listen: { host: HOST, port: 0 },
    ...(loaders && { context: loaderContext }),
  });
  return { port: Number(new URL(url).port) };
}
