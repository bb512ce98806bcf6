import test from 'ava';
import { parse, print, visit } from 'graphql';
import { createPubSub, directiveTypeDefs } from '../../lib/index.js';
import { codeOf, makeServer, nextData, snippet } from './snippets.js';

const userOf = (id, ...roles) => ({ id, roles, claims: {} });

function definitionsOf(typeDefs) {
  const document = visit(parse(typeDefs), {
    StringValue: (_, key) => (key === 'description' ? null : undefined),
  });
  return document.definitions.map(print);
}

test("the declarations that are shown are the server's", (t) => {
  const shown = definitionsOf(snippet('authorization', 'enum ApplyPolicy'));
  t.is(shown.length, 3);
  for (const definition of shown) t.true(definitionsOf(directiveTypeDefs).includes(definition), definition);
});

test("an account's fields are open to those whom the comments name", async (t) => {
  const server = makeServer(t, {
    typeDefs: `${snippet('authorization', 'nickname: String')} type Query { account: Account }`,
    rootValue: { account: { email: 'e', nickname: 'n', avatar: 'a', salary: 1 } },
  });
  async function readableBy(user) {
    const { data } = await server.execute({ query: '{ account { email nickname avatar salary } }', user });
    return Object.keys(data.account).filter((name) => data.account[name] !== null);
  }
  t.deepEqual(await readableBy(null), ['avatar']);
  t.deepEqual(await readableBy(userOf('ann')), ['nickname', 'avatar']);
  t.deepEqual(await readableBy(userOf('ann', 'admin')), ['email', 'nickname', 'avatar']);
  t.deepEqual(await readableBy(userOf('ann', 'admin', 'payroll')), ['email', 'nickname', 'avatar', 'salary']);
});

test("a subgraph's own declaration of @authorize is enforced", async (t) => {
  const declaration = snippet('subgraphs', 'directive @authorize');
  const server = makeServer(t, {
    typeDefs: `${declaration} type Query { secret: Int @authorize(roles: ["staff"]) }`,
    rootValue: { secret: 1 },
  });
  t.is(codeOf(await server.execute({ query: '{ secret }', user: userOf('ann') })), 'AUTH_NOT_AUTHORIZED');
  t.deepEqual((await server.execute({ query: '{ secret }', user: userOf('ann', 'staff') })).data, {
    secret: 1,
  });
});

test('the fields that differ by viewer share one execution', async (t) => {
  let executions = 0;
  function issue() {
    executions++;
    return { id: 1, title: 'Broken', salary: 9 };
  }
  const server = makeServer(t, {
    typeDefs: `${snippet('live-queries', 'starred: Boolean!')} type Query { issue: Issue @shared }`,
    resolvers: { Query: { issue }, Issue: { starred: (_, __, { user }) => user.id === 'bob' } },
    policies: { owner: ({ user }) => user.id === 'ann' },
    pubsub: createPubSub(),
    live: true,
  });
  const query = 'query @live { issue { starred salary } }';
  const ann = await server.subscribe({ query, user: userOf('ann') });
  t.deepEqual(await nextData(ann), { issue: { starred: false, salary: 9 } });
  const bob = await server.subscribe({ query, user: userOf('bob') });
  t.deepEqual(await nextData(bob), { issue: { starred: true, salary: null } });
  t.is(executions, 1);
});
