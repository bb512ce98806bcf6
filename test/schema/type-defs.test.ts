import { makeExecutableSchema } from '@graphql-tools/schema';
import test from 'ava';
import { buildSchema, parse } from 'graphql';
import { directiveTypeDefs } from '../../lib/index.js';
import { serveGuarded } from './access.js';

const A = '@authorize(roles: ["a"])';
const B = '@authorize(roles: ["b"])';
const QUERY = 'type Query { t: T }';
const rootValue = { t: { x: 1 } };

/** Ways to say that `T.x` needs both roles. */
const BOTH = {
  'on one field': [`type T { x: Int ${A} ${B} }`],
  'on one type': [`type T ${A} ${B} { x: Int }`],
  'on a type and its extension': [`type T ${A} { x: Int } extend type T ${B}`],
  'on an extension that comes first': [`extend type T ${B} { x: Int }`, `type T ${A} { y: Int }`],
  'on a type in two documents': [`type T ${A} { x: Int }`, `type T ${B} { y: Int }`],
  'on a field in two documents': [`type T { x: Int ${A} }`, `type T { x: Int ${B} }`, 'type T { x: Int }'],
  'on a field and its interface': [`interface I { x: Int ${A} }`, `type T implements I { x: Int ${B} }`],
  'on a type and its interface': [`interface I { x: Int ${A} }`, `type T implements I ${B} { x: Int }`],
  'on an interface in two documents': [
    `interface I { x: Int ${A} } type T { x: Int }`,
    `interface I { x: Int ${B} } extend type T implements I`,
  ],
  'on two interfaces': [
    `interface I { x: Int ${A} } interface J implements I { x: Int ${B} } type T implements I & J { x: Int }`,
  ],
};

const DECLARATIONS = {
  ours: directiveTypeDefs,
  'one that is not repeatable': 'directive @authorize(roles: [String!]) on OBJECT | FIELD_DEFINITION',
};

for (const [name, documents] of Object.entries(BOTH)) {
  test(`two @authorize ${name} must both pass, whatever else is declared`, async (t) => {
    const all = [QUERY, ...documents];
    const variants = [all, all.join('\n'), all.map((text) => parse(text))];
    for (const declared of Object.values(DECLARATIONS)) {
      variants.push([declared, ...all], [directiveTypeDefs, ...all, declared], [declared, ...all].join('\n'));
    }
    for (const typeDefs of variants) {
      const { allowed } = await serveGuarded(t, { typeDefs, rootValue });
      t.deepEqual(await allowed('{ t { x } }'), ['a,b']);
    }
  });
}

test('a rule that repeats a role is not taken for a wider one', async (t) => {
  const [narrow, wide] = ['@authorize(roles: ["a", "a"])', '@authorize(roles: ["a", "b"])'];
  for (const [first, second] of [
    [narrow, wide],
    [wide, narrow],
  ]) {
    for (const documents of [
      [`type T ${first} { x: Int }`, `extend type T ${second}`],
      [`type T ${first} ${second} { x: Int }`, 'extend type T { y: Int }'],
      [() => [parse(`type T { x: Int ${first} }`)], parse(`type T { x: Int ${second} }`)],
    ]) {
      const { allowed } = await serveGuarded(t, { typeDefs: [QUERY, documents], rootValue });
      t.deepEqual(await allowed('{ t { x } }'), ['a', 'a,b']);
    }
  }
});

test('two modules that guard one field keep both rules, unless they were merged without the declaration', async (t) => {
  const modules = [
    QUERY,
    `type T { x: Int ${A} }`,
    'type T { x: Int @authorize(roles: ["b"], policy: "P") }',
  ];
  const declared = 'directive @authorize(roles: [String!], policy: String) on FIELD_DEFINITION';
  for (const [options, expected] of [
    [{ typeDefs: modules }, ['a,b']],
    [{ schema: makeExecutableSchema({ typeDefs: [...modules, directiveTypeDefs] }) }, ['a,b']],
    [{ schema: makeExecutableSchema({ typeDefs: [...modules, declared] }) }, ['a', 'b', 'a,b']],
  ]) {
    const { allowed } = await serveGuarded(t, { ...options, policies: { P: () => true }, rootValue });
    t.deepEqual(await allowed('{ t { x } }'), expected);
  }
});

test('a policy is not lost beside another, or beside a later mode', async (t) => {
  const { allowed } = await serveGuarded(t, {
    typeDefs: [
      `${QUERY} type T @authorize(policy: "A") { x: Int }`,
      'extend type T @authorize(policy: "B", apply: AFTER_RESOLVER)',
    ],
    policies: { A: ({ user }) => user.roles.includes('a'), B: ({ user }) => user.roles.includes('b') },
    rootValue,
  });
  t.deepEqual(await allowed('{ t { x } }'), ['a,b']);
});

test("a field's own @authorize replaces its type's, and @allowAnonymous removes all", async (t) => {
  const { allowed } = await serveGuarded(t, {
    typeDefs: `${QUERY} interface I { x: Int ${B}, y: Int ${B} }
      type T implements I ${A} { x: Int ${B}, y: Int ${A} @allowAnonymous, z: Int @authorize }`,
    rootValue,
  });
  t.deepEqual(await allowed('{ t { x } }'), ['b', 'a,b']);
  t.deepEqual(await allowed('{ t { y } }'), ['anonymous', 'none', 'a', 'b', 'a,b']);
  t.deepEqual(await allowed('{ t { z } }'), ['none', 'a', 'b', 'a,b']);
});

test('a root type can be guarded whole, and one role needs no list', async (t) => {
  const { allowed } = await serveGuarded(t, {
    typeDefs: 'type Query @authorize(roles: "a") { x: Int } extend type Query { y: Int }',
  });
  t.deepEqual(await allowed('{ y }'), ['a', 'a,b']);
});

test("a default in the application's own declaration is enforced", async (t) => {
  const typeDefs = `directive @authorize(roles: [String!] = ["a"]) on FIELD_DEFINITION
    type Query { x: Int @authorize, y: Int ${B} }`;
  for (const options of [{ typeDefs }, { schema: buildSchema(typeDefs) }]) {
    const { allowed } = await serveGuarded(t, options);
    t.deepEqual(await allowed('{ x }'), ['a', 'a,b']);
    t.deepEqual(await allowed('{ y }'), ['b', 'a,b']);
  }
});

test('the SDL that is served guards the same when it is served again', async (t) => {
  const typeDefs = [QUERY, ...BOTH['on a type and its extension']];
  const { sdl } = await serveGuarded(t, { typeDefs });
  const { allowed } = await serveGuarded(t, { schema: buildSchema(await sdl()), rootValue });
  t.deepEqual(await allowed('{ t { x } }'), ['a,b']);
});
