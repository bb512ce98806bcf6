// The parts of the adapter that need no Apollo. integration/apollo runs the rest, with the real plugins.
import test from 'ava';
import { buildSchema, defaultFieldResolver, graphql } from 'graphql';
import { CachePolicy, memoryCache } from '../../lib/apollo/cache.js';
import { FieldHooks } from '../../lib/apollo/field-hooks.js';
import { apollo } from '../../lib/apollo/index.js';
import { createServer } from '../../lib/index.js';

test('the default cache drops what was used least recently', async (t) => {
  const cache = memoryCache(2500);
  for (const key of ['a', 'b']) await cache.set(key, key.repeat(1000), { ttl: 600 });
  await cache.get('a');
  await cache.set('c', 'c'.repeat(1000), { ttl: null });
  const kept = await Promise.all(['a', 'b', 'c'].map(async (key) => (await cache.get(key))?.[0]));
  t.deepEqual(kept, ['a', undefined, 'c']);
});

test('a cache policy only gets stricter, unless it is replaced', (t) => {
  const policy = new CachePolicy();
  t.is(policy.policyIfCacheable(), null);
  policy.restrict({ maxAge: 5, scope: 'PRIVATE' });
  policy.restrict({ maxAge: 9, scope: 'PUBLIC' });
  t.deepEqual(policy.policyIfCacheable(), { maxAge: 5, scope: 'PRIVATE' });
  policy.replace({ maxAge: 0 });
  t.is(policy.policyIfCacheable(), null);
});

test('a field hook ends with the settled value, and no thenable runs twice', async (t) => {
  const schema = buildSchema('type Query { one: Int, many: [Int], fails: Int }');
  const hooks = new FieldHooks((error) => t.fail(String(error)));
  const fieldResolver = hooks.wrap(defaultFieldResolver);
  let runs = 0;
  const query = (value) => ({
    then(resolve) {
      runs++;
      resolve(value);
    },
  });
  const rootValue = {
    one: () => query(1),
    many: () => [query(2), 3],
    fails: () => Promise.reject(new Error('No.')),
  };
  const ended = {};
  const contextValue = {};
  hooks.attach(contextValue, [
    ({ info }) =>
      (error, value) =>
        void (ended[info.fieldName] = error?.message ?? value),
  ]);
  const { data } = await graphql({
    schema,
    source: '{ one many fails }',
    rootValue,
    contextValue,
    fieldResolver,
  });
  t.deepEqual({ ...data }, { one: 1, many: [2, 3], fails: null });
  t.deepEqual(ended, { one: 1, many: [2, 3], fails: 'No.' });
  t.is(runs, 2);
});

test('a server whose app lacks @apollo/server does not start, and says so', async (t) => {
  const logger = { warn() {}, error() {} };
  const server = createServer({ typeDefs: 'type Query { a: Int }', plugins: [apollo([])], logger });
  t.teardown(() => server.close());
  await t.throwsAsync(server.listen({ port: 0 }), { message: /need the package "@apollo\/server"/ });
});
