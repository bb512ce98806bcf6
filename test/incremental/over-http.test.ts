import { createRequire } from 'node:module';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { ApolloClient, gql, HttpLink, InMemoryCache } from '@apollo/client';
import { Defer20220824Handler, GraphQL17Alpha9Handler } from '@apollo/client/incremental';
import { Client, fetchExchange } from '@urql/core';
import test from 'ava';
import { gate, serve, until } from '../support/server.js';

const apollo3 = createRequire(import.meta.url)('apollo-client-3/core');
const plain = (data) =>
  data && JSON.parse(JSON.stringify(data, (key, value) => (key === '__typename' ? undefined : value)));

function apollo4(Handler) {
  return (uri, query, show) =>
    new ApolloClient({
      link: new HttpLink({ uri }),
      cache: new InMemoryCache(),
      incrementalHandler: new Handler(),
    })
      .watchQuery({ query: gql(query) })
      .subscribe(show);
}

const CLIENTS = {
  'Apollo Client 3': (uri, query, show) =>
    new apollo3.ApolloClient({ link: new apollo3.HttpLink({ uri }), cache: new apollo3.InMemoryCache() })
      .watchQuery({ query: apollo3.gql(query) })
      .subscribe(show),
  'Apollo Client 4, v0.1': apollo4(Defer20220824Handler),
  'Apollo Client 4, v0.2': apollo4(GraphQL17Alpha9Handler),
  urql: (url, query, show) =>
    new Client({ url, exchanges: [fetchExchange] }).query(query, {}).subscribe(show),
};

for (const [name, watch] of Object.entries(CLIENTS)) {
  test(`${name} shows the first part early, and then all of the data`, async (t) => {
    const held = gate();
    async function* tags() {
      for (const tag of ['dark', 'bitter']) yield nextTurn(tag);
    }
    const { url } = await serve(t, {
      incremental: true,
      typeDefs: 'type Query { shop: Shop } type Shop { name: String, stock: Int, tags: [String] }',
      rootValue: { shop: { name: 'Cacao', stock: held.wait, tags } },
    });
    // Apollo Client 3 drops streamed items.
    const query = `{ shop { name tags ${name.endsWith('3') ? '' : '@stream(initialCount: 1)'} ... @defer { stock } } }`;
    let shown;
    const subscription = watch(url, query, ({ data }) => (shown = plain(data)));
    t.teardown(() => subscription.unsubscribe());
    await until(() => shown?.shop.tags.length === 2);
    t.deepEqual(shown, { shop: { name: 'Cacao', tags: ['dark', 'bitter'] } });
    held.release(12);
    await until(() => shown.shop.stock);
    t.deepEqual(shown, { shop: { name: 'Cacao', tags: ['dark', 'bitter'], stock: 12 } });
  });
}
