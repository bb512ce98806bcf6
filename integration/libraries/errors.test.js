import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { test } from 'node:test';
import { makeExecutableSchema } from '@graphql-tools/schema';
import { ApolloError, AuthenticationError, toApolloError, UserInputError } from 'apollo-server-errors';
import { GraphQLError } from 'graphql';
import { serve } from './serve.js';

// graphql-shield must get the same copy of graphql-middleware as the application.
const require = createRequire(import.meta.url);
const { applyMiddleware } = require('graphql-middleware');
const { allow, deny, rule, shield } = require('graphql-shield');

const typeDefs = 'type Query { a: Int }';
const place = { locations: [{ line: 1, column: 3 }], path: ['a'] };
const MASKED = { message: 'Unexpected error.', ...place, extensions: { code: 'INTERNAL_SERVER_ERROR' } };

class OutOfStock extends ApolloError {
  name = 'OutOfStock';
}

test('the errors of apollo-server-errors are shown with their extensions, and not logged', async (t) => {
  for (const [error, extensions] of [
    [new AuthenticationError('Shown.'), { code: 'UNAUTHENTICATED' }],
    [new UserInputError('Shown.', { argument: 'id' }), { code: 'BAD_USER_INPUT', argument: 'id' }],
    [new OutOfStock('Shown.', 'SOLD_OUT'), { code: 'SOLD_OUT' }],
    [new AggregateError([new ApolloError('Shown.', 'ONE')]), { code: 'ONE' }],
  ]) {
    const { post, logs } = await serve(t, { typeDefs, rootValue: { a: () => Promise.reject(error) } });
    assert.deepEqual((await post('{ a }')).errors, [{ message: 'Shown.', ...place, extensions }]);
    assert.deepEqual(logs, []);
  }
});

test('an AuthenticationError from the context refuses the operation', async (t) => {
  const context = () => Promise.reject(new AuthenticationError('Sign in.'));
  const { post } = await serve(t, { typeDefs, context });
  assert.deepEqual(await post('{ a }'), {
    errors: [{ message: 'Sign in.', extensions: { code: 'UNAUTHENTICATED' } }],
  });
});

test('an ordinary error that was only given a code stays masked', async (t) => {
  const { post } = await serve(t, {
    typeDefs,
    rootValue: { a: () => toApolloError(new Error('A secret.')) },
  });
  assert.deepEqual((await post('{ a }')).errors, [MASKED]);
});

test("graphql-shield's refusal is shown, and an error that it lets through stays masked", async (t) => {
  const resolvers = { Query: { a: () => Promise.reject(new Error('A secret.')) } };
  for (const [a, options, expected] of [
    [deny, {}, { message: 'Not Authorised!', ...place }],
    [deny, { fallbackError: new GraphQLError('No.') }, { message: 'No.', ...place }],
    [rule()(() => new GraphQLError('Not yours.')), {}, { message: 'Not yours.', ...place }],
    [allow, { allowExternalErrors: true }, MASKED],
  ]) {
    const schema = applyMiddleware(
      makeExecutableSchema({ typeDefs, resolvers }),
      shield({ Query: { a } }, options),
    );
    const { post } = await serve(t, { schema });
    assert.deepEqual((await post('{ a }')).errors, [expected]);
  }
});
