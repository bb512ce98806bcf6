import test from 'ava';
import { ApolloError } from 'apollo-client-3/core/index.js';
import { GraphQLError, locatedError } from 'graphql';
import { post, serve, stockClient } from '../support/server.js';

const typeDefs = 'type Query { a: Int, b: Int } type Subscription { a: Int }';
const mixed = () =>
  new AggregateError(
    [
      new GraphQLError('First.', { extensions: { code: 'ONE' } }),
      new Error('A secret.'),
      new AggregateError([new GraphQLError('Nested.')], 'A secret.'),
    ],
    'A secret.',
  );
const MESSAGES = ['First.', 'Unexpected error.', 'Nested.'];
const brief = (errors) => errors.map(({ message, path }) => [message, path?.join()]);

for (const [way, a] of Object.entries({
  thrown: () => Promise.reject(mixed()),
  returned: mixed,
  'located by graphql-js': (_, __, { fieldNodes }) => locatedError(mixed(), fieldNodes, ['a']),
})) {
  test(`each GraphQLError of an AggregateError that is ${way} is shown, and the others are masked`, async (t) => {
    const { url, logs } = await serve(t, { typeDefs, rootValue: { a } });
    const { body, text } = await post(url, '{ a }');
    t.deepEqual(
      brief(body.errors),
      MESSAGES.map((message) => [message, 'a']),
    );
    t.like(body.errors[0], { locations: [{ line: 1, column: 3 }], extensions: { code: 'ONE' } });
    t.notRegex(text, /secret/);
    t.deepEqual(
      logs.map(({ err }) => err.name),
      ['Error'],
    );
  });
}

test('the members stay with their own part, and a subscription fails with them all', async (t) => {
  const rootValue = { a: () => Promise.reject(mixed()), b: () => Promise.reject(new GraphQLError('Other.')) };
  const { wsUrl } = await serve(t, { typeDefs, rootValue, incremental: true });
  const client = stockClient(t, wsUrl);
  const entries = [];
  for await (const part of client.iterate({ query: '{ ... @defer { a } ... @defer { b } }' }))
    entries.push(...(part.incremental ?? []));
  t.deepEqual(
    entries.map(({ errors }) => errors.map(({ message }) => message)),
    [MESSAGES, ['Other.']],
  );
  const errors = await client
    .iterate({ query: 'subscription { a }' })
    .next()
    .catch((all) => all);
  t.deepEqual(
    errors.map(({ message }) => message),
    MESSAGES,
  );
});

test('an AggregateError with nothing to show is one masked error, as is the error of an Apollo client', async (t) => {
  const cyclic = new AggregateError([new Error('A secret.')]);
  cyclic.errors.push(cyclic);
  const upstream = new ApolloError({ graphQLErrors: [new GraphQLError('A secret.')] });
  for (const error of [new AggregateError([]), cyclic, upstream]) {
    const { url, logs } = await serve(t, { typeDefs, rootValue: { a: () => error } });
    t.deepEqual(brief((await post(url, '{ a }')).body.errors), [['Unexpected error.', 'a']]);
    t.is(logs[0].err, error);
  }
});

test('one AggregateError gives at most 100 errors', async (t) => {
  const a = () => new AggregateError(Array(5000).fill(new GraphQLError('No.')));
  const { url } = await serve(t, { typeDefs, rootValue: { a } });
  t.is((await post(url, '{ a }')).body.errors.length, 100);
});
