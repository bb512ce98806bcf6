import test from 'ava';
import { buildSchema, GraphQLInt, GraphQLObjectType, GraphQLSchema } from 'graphql';
import { createServer } from '../../lib/index.js';

const QUERY = 'type Query { a: Int }';

/** SDL that must not start, with what the error must name. */
const FAULTS = [
  ['type T { x: Int @authorize(policy: "Nope") }', /T\.x.*"Nope"/],
  ['type T { x: Int @authorize(policy: "toString") }', /T\.x.*"toString"/],
  ['type T { x: Int @authorize(policy: "") }', /T\.x.*policy/],
  ['type T @authorize(policy: "Nope") { x: Int @allowAnonymous }', /on T .*"Nope"/],
  ['interface I { x: Int @authorize(policy: "Nope") }', /I\.x.*"Nope"/],
  ['type T { x: Int @authorize(role: "a") }', /role/],
  ['type T { x: Int @authorize(roles: [1]) }', /roles/],
  ['type T { x: Int @authorize(apply: LATER) }', /apply|LATER/],
  ['interface I { x: Int @allowAnonymous }', /@allowAnonymous on I\.x/],
  ['interface I @authorize { x: Int }', /@authorize/],
  ['union U @authorize = Query', /@authorize/],
  ['type T @allowAnonymous { x: Int }', /@allowAnonymous/],
  ['type T { x(y: Int @authorize): Int }', /@authorize/],
  ['input In { x: Int @authorize }', /@authorize/],
  ['enum E { X @authorize }', /@authorize/],
  ['extend schema @authorize', /@authorize/],
  ['type T { x: Int @shared }', /@shared on T\.x/],
  ['type Subscription { x: Int @authorize(apply: AFTER_RESOLVER) }', /Subscription\.x.*AFTER_RESOLVER/],
  ['type Subscription @authorize(apply: AFTER_RESOLVER) { x: Int }', /Subscription\.x.*AFTER_RESOLVER/],
  [
    'interface I { x: Int @authorize(apply: AFTER_RESOLVER) } type Subscription implements I { x: Int }',
    /Subscription\.x.*AFTER_RESOLVER/,
  ],
];

for (const [sdl, message] of FAULTS) {
  test(`${sdl} throws, as typeDefs and in a schema that nothing has validated`, (t) => {
    t.throws(() => createServer({ typeDefs: [QUERY, sdl] }), { message });
    const schema = buildSchema(`${QUERY} ${sdl}`, { assumeValidSDL: true });
    t.throws(() => createServer({ schema }), { message });
  });
}

test('directives in code that have no clear meaning throw', (t) => {
  for (const directives of [
    { authorize: 'admin' },
    { authorize: ['admin'] },
    { authorize: undefined },
    { authorize: { role: 'admin' } },
    { authorize: { policy: () => true } },
    { authorize: { roles: [undefined] } },
    { authorize: {}, allowAnonymous: false },
    [{ name: 'allowAnonymous', args: false }],
  ]) {
    const fields = { x: { type: GraphQLInt, extensions: { directives } } };
    const schema = new GraphQLSchema({ query: new GraphQLObjectType({ name: 'Query', fields }) });
    t.throws(() => createServer({ schema }), { message: /^@\w+ on Query\.x/ });
  }
});

test('requireAuthorization throws for an unknown policy or key', (t) => {
  for (const requireAuthorization of [{ policy: 'Nope' }, { role: 'a' }, { roles: 'a' }, 'true']) {
    t.throws(() => createServer({ typeDefs: QUERY, requireAuthorization }), {
      message: /requireAuthorization/,
    });
  }
});

test('a schema is given in exactly one way', (t) => {
  t.throws(() => createServer({}), { message: /"typeDefs" or "schema"/ });
  t.throws(() => createServer({ schema: buildSchema(QUERY), typeDefs: QUERY }), { message: /"schema"/ });
  t.throws(() => createServer({ typeDefs: QUERY, resolvers: { Query: { b: () => 1 } } }), {
    message: /"resolvers".*Query\.b/,
  });
});
