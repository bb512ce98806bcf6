// Molinillo is built without Apollo's types, so this file checks the adapter against the real ones.
import type { ApolloServer, ApolloServerPlugin } from '@apollo/server';
import responseCachePlugin from '@apollo/server-plugin-response-cache';
import { ApolloServerPluginCacheControl } from '@apollo/server/plugin/cacheControl';
import { createServer } from 'molinillo';
import { apollo } from 'molinillo/apollo';

declare const { cache, logger }: ApolloServer;
declare const ofTenants: ApolloServerPlugin<{ tenant: string }>;

createServer({
  typeDefs: 'type Query { hello: String }',
  plugins: [apollo([ApolloServerPluginCacheControl(), ofTenants], { cache, logger })],
});

apollo([
  responseCachePlugin({ sessionId: async ({ contextValue }) => contextValue.user?.id ?? null }),
  {
    async requestDidStart({ contextValue }) {
      // @ts-expect-error The context is Molinillo's unless a plugin says otherwise.
      void contextValue.tenant;
    },
  },
]);

// @ts-expect-error A hook is a function.
apollo([{ requestDidStart: true }]);
