import * as Apollo from '@apollo/client';
import { GraphQLWsLink } from '@apollo/client/link/subscriptions';
import { cacheExchange, Client, fetchExchange, subscriptionExchange } from '@urql/core';
import test from 'ava';
import { EventSource } from 'eventsource';
import { GraphQLError } from 'graphql';
import WebSocket from 'ws';
import { createClient } from '../../lib/client/index.js';
import { createPubSub, jwt } from '../../lib/index.js';
import { serve, stockClient, until } from '../support/server.js';
import { secret, sign } from '../support/tokens.js';
import { run, snippet } from './snippets.js';

const SAID = 'subscription { said(room: "a") { text } }';

async function start(t) {
  const pubsub = createPubSub({ history: true });
  let title;
  const served = await serve(t, {
    typeDefs: `
      type Issue { id: ID!, title: String }
      type Message { text: String }
      type Query { issues: [Issue!]! }
      type Subscription { said(room: ID!): Message, countdown(from: Int!): Int }`,
    resolvers: {
      Query: { issues: () => [{ id: 1, title: title ?? 'Broken' }] },
      Subscription: {
        said: { subscribe: () => pubsub.subscribe('said') },
        countdown: {
          async *subscribe(_, { from }) {
            for (let n = from; n > 0; n--) yield { countdown: n };
          },
        },
      },
    },
    authenticate: jwt({ secret }),
    pubsub,
    live: true,
  });
  const clients = [];
  return {
    ...served,
    /** `createClient`, for this server whatever URL the manual gives. */
    createClient(options = {}) {
      const client = createClient({ ...options, url: served.wsUrl, webSocketImpl: WebSocket });
      clients.push(client);
      t.teardown(() => client.dispose());
      return client;
    },
    dispose: () => clients[0].dispose(),
    say: (text) => pubsub.publish('said', { said: { text } }),
    rename(value) {
      title = value;
      return pubsub.invalidate('Issue:1');
    },
  };
}

test('the first client prints what is said', async (t) => {
  const { server, createClient, say, dispose } = await start(t);
  const printed = [];
  const scope = {
    createClient,
    auth: { getAccessToken: sign },
    console: { log: (data) => printed.push(data) },
  };
  const running = run(snippet('client', 'client.iterate'), scope);
  await until(() => server.stats().subscriptions === 1);
  await say('Hola');
  await until(() => printed.length > 0);
  await dispose();
  await running;
  t.deepEqual(printed, [{ said: { text: 'Hola' } }]);
});

test('onLive reloads the state, and a saved cursor resumes', async (t) => {
  const { createClient, wsUrl, say } = await start(t);
  let reloads = 0;
  const scope = { createClient, url: wsUrl, ORDERS_CHANGED: SAID, reloadOrders: () => reloads++ };
  const client = await run(snippet('client', 'onLive'), scope, 'client');
  const results = client.iterate({ query: SAID });
  await until(() => reloads === 1);
  await say('one');
  const savedCursor = (await results.next()).value.extensions.cursor;
  await say('two');
  const resumed = await new Promise((next, error) => {
    const sink = { next, error, complete() {} };
    run(snippet('client', 'savedCursor'), { client, query: SAID, savedCursor, sink }).catch(error);
  });
  t.deepEqual(resumed.data, { said: { text: 'two' } });
});

test('shouldRetry gives up on a refused token', async (t) => {
  const { createClient, wsUrl } = await start(t);
  const client = await run(`return ${snippet('client', 'shouldRetry')}`, {
    createClient,
    url: wsUrl,
    token: 'bad',
  });
  const refusal = await client
    .iterate({ query: SAID })
    .next()
    .catch((event) => event);
  t.is(refusal.code, 4403);
});

test("client.md's Apollo Client and urql send a query over the socket", async (t) => {
  const client = (await start(t)).createClient();
  const query = Apollo.gql('{ issues { title } }');
  const apollo = await run(snippet('client', 'new ApolloClient'), { client }, 'apollo');
  t.is((await apollo.query({ query })).data.issues[0].title, 'Broken');
  const urql = await run(snippet('client', 'subscriptionExchange'), { client }, 'urql');
  t.is((await urql.query(query, {})).data.issues[0].title, 'Broken');
});

test('the live screen gets each result', async (t) => {
  const { createClient, rename, dispose } = await start(t);
  const titles = [];
  const render = ({ issues }) => titles.push(issues[0].title);
  const running = run(snippet('live-queries', 'patches: true'), { createClient, render });
  await until(() => titles.length === 1);
  await rename('Mended');
  await until(() => titles.length === 2);
  await dispose();
  await running;
  t.deepEqual(titles, ['Broken', 'Mended']);
});

const LIBRARIES = {
  'Apollo Client': { marker: 'watchQuery', scope: { ...Apollo, GraphQLWsLink } },
  urql: { marker: 'overSocket', scope: { Client, cacheExchange, fetchExchange, subscriptionExchange } },
};

for (const [library, { marker, scope }] of Object.entries(LIBRARIES)) {
  for (const kind of ["graphql-ws's", "Molinillo's"]) {
    test(`${library} follows a live query through an error, over ${kind} client`, async (t) => {
      const { url, wsUrl, createClient, rename } = await start(t);
      const client = kind === "Molinillo's" ? createClient({ patches: true }) : stockClient(t, wsUrl);
      let last;
      const code = snippet('live-queries', 'const needsSocket') + snippet('live-queries', marker);
      await run(code, { ...scope, client, url, uri: url, render: (result) => (last = result) });
      await until(() => last?.data?.issues[0].title === 'Broken');
      await rename(new GraphQLError('Not now.'));
      await until(() => last.error);
      await rename('Mended');
      await until(() => last.data?.issues[0].title === 'Mended');
      t.is(last.error, undefined);
    });
  }
}

test('an EventSource counts down, and closes', async (t) => {
  const { url } = await start(t);
  const counts = [];
  const scope = {
    EventSource: class extends EventSource {
      constructor(path) {
        super(new URL(path, url));
      }
    },
    console: { log: ({ data }) => counts.push(data.countdown) },
  };
  const source = await run(snippet('http', 'new EventSource'), scope, 'source');
  t.teardown(() => source.close());
  await until(() => source.readyState === source.CLOSED);
  t.deepEqual(counts, [3, 2, 1]);
});

test('with shouldRetry, the stock client outlasts refused upgrades', async (t) => {
  const { url, wsUrl } = await start(t);
  let attempts = 0;
  // The server refuses a foreign origin, which the first two attempts have.
  class RefusedTwice extends WebSocket {
    constructor(address, protocols) {
      super(address, protocols, { origin: attempts++ < 2 ? 'https://other.example' : new URL(url).origin });
    }
  }
  const createClient = (options) =>
    stockClient(t, options.url, { ...options, webSocketImpl: RefusedTwice, retryWait: async () => {} });
  const client = await run(`return ${snippet('reference', 'shouldRetry').trim()}`, {
    createClient,
    url: wsUrl,
  });
  t.like((await client.iterate({ query: '{ issues { id } }' }).next()).value.data.issues, [{ id: '1' }]);
  t.is(attempts, 3);
});
