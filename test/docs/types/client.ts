import { GraphQLWsLink } from '@apollo/client/link/subscriptions';
import type { Client } from 'graphql-ws';
import { type ClientOptions, createClient } from 'molinillo/client';
import { fits, typeOf } from './expect.js';

const client = createClient({
  url: 'wss://example.com/graphql',
  token: async () => sessionStorage.getItem('token'),
  encoding: 'msgpack',
  onGap: ({ query }) => typeOf(query).is<string>(true),
  lazy: false,
});
new GraphQLWsLink(client);
typeOf(client).is<Client>(true);
fits<'cbor', ClientOptions['encoding']>(false);

for await (const { data } of client.iterate<{ count: number }>({ query: 'subscription { count }' })) {
  typeOf(data?.count).is<number | undefined>(true);
}
