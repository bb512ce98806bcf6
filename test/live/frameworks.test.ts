import { ApolloClient, ApolloLink, gql, HttpLink, InMemoryCache } from '@apollo/client';
import { GraphQLWsLink } from '@apollo/client/link/subscriptions';
import { cacheExchange, fetchExchange, subscriptionExchange, Client as UrqlClient } from '@urql/core';
import test from 'ava';
import { GraphQLError } from 'graphql';
import { createClient as createStockClient } from 'graphql-ws';
import WebSocket from 'ws';
import { createClient } from '../../lib/client/index.js';
import { until } from '../support/server.js';
import { makeDb, start } from './fixture.js';

const LIVE = gql('query Issues @live { issues { id title } }');
const PLAIN = gql('query Issues { issues { id title } }');
const RENAME = gql('mutation { rename(id: 1, title: "Mine") { id title } }');
const FAILING = gql('query @live { probe }');

const APOLLO_OPTIONS = {
  // A watcher that is answered from the cache sends no operation, so it is not live.
  fetchPolicy: 'cache-and-network',
  // By default, Apollo unsubscribes at the first result that has errors.
  errorPolicy: 'all',
  // A deduplicated query keeps every result, and replays them all to a later watcher.
  context: { queryDeduplication: false },
};

const CLIENTS = {
  'graphql-ws': createStockClient,
  'our client with patches': (options) => createClient({ ...options, patches: true }),
};

function needsSocket({ definitions }) {
  return definitions.some(
    (node) =>
      node.kind === 'OperationDefinition' &&
      (node.operation === 'subscription' || node.directives?.some(({ name }) => name.value === 'live')),
  );
}

/** A server and a socket client. The board is long enough for a patch to be shorter than a whole result. */
async function setUp(t, create, options = {}) {
  const served = await start(t, { db: makeDb(10), ...options });
  const frames = [];
  class RecordedSocket extends WebSocket {
    constructor(...args) {
      super(...args);
      this.on('message', (bytes) => frames.push(JSON.parse(bytes)));
    }
  }
  const client = create({ url: served.wsUrl, webSocketImpl: RecordedSocket, retryAttempts: 0 });
  t.teardown(() => client.dispose());
  const titles = [];
  return {
    ...served,
    client,
    show: ({ data }) => titles.push(data?.issues[0].title),
    shown: (title) => until(() => titles.at(-1) === title),
    hasPatched: () => frames.some(({ payload }) => payload?.patch),
    ended: () => until(() => served.server.stats().subscriptions === 0),
  };
}

function apolloFor({ url, client }) {
  const link = ApolloLink.split(
    ({ query }) => needsSocket(query),
    new GraphQLWsLink(client),
    new HttpLink({ uri: url }),
  );
  return new ApolloClient({ link, cache: new InMemoryCache() });
}

function urqlFor({ url, client }) {
  const overSocket = subscriptionExchange({
    isSubscriptionOperation: ({ query }) => needsSocket(query),
    forwardSubscription: (request) => ({
      subscribe: (sink) => ({
        unsubscribe: client.subscribe(request, {
          ...sink,
          // Without `hasNext`, urql subscribes again for each watcher. Without `errors`, it keeps the last ones.
          next: (result) => sink.next({ errors: [], ...result, hasNext: true }),
        }),
      }),
    }),
  });
  // Behind `cacheExchange`, a live query could be answered from the cache and never reach the socket.
  return new UrqlClient({ url, exchanges: [overSocket, cacheExchange, fetchExchange] });
}

const WATCHERS = {
  Apollo(app) {
    const apollo = apolloFor(app);
    return (query) => apollo.watchQuery({ query, ...APOLLO_OPTIONS });
  },
  urql(app) {
    const urql = urqlFor(app);
    return (query) => urql.query(query, {});
  },
};

for (const [name, create] of Object.entries(CLIENTS)) {
  const asksForPatches = create !== createStockClient;

  test(`Apollo Client watches a live query over ${name}`, async (t) => {
    const app = await setUp(t, create);
    const apollo = apolloFor(app);
    const watching = apollo.watchQuery({ query: LIVE, ...APOLLO_OPTIONS }).subscribe(app.show);
    await app.shown('Issue 1');
    await app.rename(1, 'Theirs');
    await app.shown('Theirs');
    t.is(apollo.readQuery({ query: PLAIN }).issues[0].title, 'Theirs');
    await apollo.mutate({ mutation: RENAME });
    await app.shown('Mine');
    await app.rename(1, 'Last');
    await app.shown('Last');
    t.is(app.hasPatched(), asksForPatches);
    t.is(app.server.stats().subscriptions, 1);
    watching.unsubscribe();
    await app.ended();
  });

  test(`urql watches a live query over ${name}`, async (t) => {
    const app = await setUp(t, create);
    const urql = urqlFor(app);
    const watching = urql.query(LIVE, {}).subscribe(app.show);
    await app.shown('Issue 1');
    await app.rename(1, 'Theirs');
    await app.shown('Theirs');
    await urql.mutation(RENAME, {});
    await app.shown('Mine');
    await app.rename(1, 'Last');
    await app.shown('Last');
    t.is(app.hasPatched(), asksForPatches);
    t.is(app.server.stats().subscriptions, 1);
    watching.unsubscribe();
    await app.ended();
  });

  for (const [framework, watcherFor] of Object.entries(WATCHERS)) {
    test(`a later ${framework} watcher starts at the present and outlasts the first, over ${name}`, async (t) => {
      const app = await setUp(t, create);
      const watch = watcherFor(app);
      const first = watch(LIVE).subscribe(app.show);
      await app.shown('Issue 1');
      await app.rename(1, 'Before');
      await app.shown('Before');
      const titles = new Set();
      const second = watch(LIVE).subscribe(({ data }) => titles.add(data.issues[0].title));
      await until(() => titles.has('Before'));
      first.unsubscribe();
      await app.rename(1, 'After');
      await until(() => titles.has('After'));
      t.deepEqual([...titles], ['Before', 'After']);
      t.is(app.server.stats().subscriptions, 1);
      second.unsubscribe();
      await app.ended();
    });

    test(`${framework} recovers from a result with errors, over ${name}`, async (t) => {
      let value = new GraphQLError('Not yet.');
      const app = await setUp(t, create, { probe: () => value });
      let last;
      const watching = watcherFor(app)(FAILING).subscribe((result) => (last = result));
      await until(() => last?.error);
      value = 1;
      await app.pubsub.invalidate('Query.probe');
      await until(() => last.data?.probe === 1);
      t.is(last.error, undefined);
      watching.unsubscribe();
      await app.ended();
    });
  }
}
