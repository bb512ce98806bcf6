import { ApolloClient, gql, InMemoryCache } from '@apollo/client';
import { GraphQLWsLink } from '@apollo/client/link/subscriptions';
import { Client as UrqlClient, subscriptionExchange } from '@urql/core';
import test from 'ava';
import { firstValueFrom, take, toArray } from 'rxjs';
import { live, SAID, start } from './fixture.js';

test('Apollo Client queries, resumes, and hears of an interrupted mutation', async (t) => {
  const { connect, proxy, say, slowCalled } = await start(t);
  const client = connect();
  const apollo = new ApolloClient({ link: new GraphQLWsLink(client), cache: new InMemoryCache() });
  t.like(await apollo.query({ query: gql('{ echo(value: 1) }') }), { data: { echo: 1 } });

  const results = firstValueFrom(apollo.subscribe({ query: gql(SAID.query) }).pipe(take(2), toArray()));
  await live(client);
  const mutation = apollo.mutate({ mutation: gql('mutation { slow }') });
  await slowCalled();
  await say('one');
  proxy.cut();
  await t.throwsAsync(mutation, { code: 'MUTATION_INTERRUPTED' });
  await say('two');
  t.like(await results, [{ data: { said: 'one' } }, { data: { said: 'two' } }]);
});

test('urql queries and resumes', async (t) => {
  const { connect, proxy, say } = await start(t);
  const client = connect();
  const exchange = subscriptionExchange({
    enableAllOperations: true,
    forwardSubscription: (request) => ({
      subscribe: (sink) => ({
        unsubscribe: client.subscribe({ ...request, query: request.query ?? '' }, sink),
      }),
    }),
  });
  const urql = new UrqlClient({ url: '/graphql', exchanges: [exchange] });
  t.like(await urql.query('{ echo(value: 1) }', {}), { data: { echo: 1 } });

  const seen: unknown[] = [];
  const both = new Promise((resolve) => {
    urql.subscription(SAID.query, {}).subscribe(({ data }) => seen.push(data) === 2 && resolve(seen));
  });
  await live(client);
  await say('one');
  proxy.cut();
  await say('two');
  t.deepEqual(await both, [{ said: 'one' }, { said: 'two' }]);
});
