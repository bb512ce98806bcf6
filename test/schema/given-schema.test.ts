import { makeExecutableSchema } from '@graphql-tools/schema';
import test from 'ava';
import { graphql, validateSchema } from 'graphql';
import { directiveTypeDefs } from '../../lib/index.js';
import { post } from '../support/server.js';
import { serveGuarded } from './access.js';

function build() {
  return makeExecutableSchema({
    typeDefs: [
      directiveTypeDefs,
      'schema { query: Root } type Root { x: Int @authorize(policy: "P"), y: Int @authorize, z: Int }',
    ],
    resolvers: {
      Root: {
        x: () => 1,
        z: { resolve: () => 3, extensions: { directives: { authorize: { roles: ['b'] } } } },
      },
    },
  });
}

/** Every object that `root` leads to, with the values of its own properties. */
function contents(root) {
  const found = new Map([[root, []]]);
  for (const [object, values] of found) {
    for (const key of Reflect.ownKeys(object)) {
      const { value } = Object.getOwnPropertyDescriptor(object, key);
      values.push(key, value);
      if (typeof value === 'object' && value !== null && !found.has(value)) found.set(value, []);
    }
  }
  return found;
}

test('a given schema is never changed, by serving it, compiling for it or printing it', async (t) => {
  const schema = build();
  // graphql-js keeps the outcome on the schema.
  validateSchema(schema);
  const before = contents(schema);
  const { url, sdl } = await serveGuarded(t, { schema, policies: { P: () => true } });
  for (let i = 0; i < 10; i++) await post(url, '{ x y z }', { authorization: 'b' });
  t.regex(await sdl(), /query: Root/);

  const after = contents(schema);
  const isSame = ([object, values]) =>
    values.length === after.get(object)?.length && values.every((value, i) => value === after.get(object)[i]);
  t.true([...before].every(isSame));
  t.like(await graphql({ schema, source: '{ x z }' }), { data: { x: 1, z: 3 }, errors: undefined });
});

test('two servers guard one schema, each by its own policies', async (t) => {
  const schema = build();
  const needs = (role) =>
    serveGuarded(t, { schema, policies: { P: ({ user }) => user.roles.includes(role) } });
  const [first, second] = [await needs('a'), await needs('b')];
  t.deepEqual(await first.allowed('{ x }'), ['a', 'a,b']);
  t.deepEqual(await second.allowed('{ x }'), ['b', 'a,b']);
  t.deepEqual(await first.allowed('{ z }'), ['b', 'a,b']);
});
