import { makeExecutableSchema } from '@graphql-tools/schema';
import test from 'ava';
import { buildSchema, GraphQLInt, GraphQLObjectType, GraphQLSchema, printType } from 'graphql';
import { createServer, directiveTypeDefs } from '../../lib/index.js';
import { serveGuarded } from './access.js';

const GUARDED = 'type Query { x: Int @authorize(roles: ["a"], apply: VALIDATION) }';

for (const own of [
  'type ApplyPolicy { id: ID }',
  'input ApplyPolicy { id: ID }',
  'enum ApplyPolicy { ALWAYS VALIDATION }',
  'scalar ApplyPolicy',
  'union ApplyPolicy = Query',
  'type ApplyPolicy { id: ID } type AuthorizeApplyPolicy { id: ID }',
]) {
  test(`the application's "${own}" stays as it is, and @authorize works beside it`, async (t) => {
    const expected = printType(buildSchema(`type Query { x: Int } ${own}`).getType('ApplyPolicy'));
    for (const typeDefs of [
      [GUARDED, own],
      [directiveTypeDefs, GUARDED, own],
      [own, GUARDED, directiveTypeDefs],
    ]) {
      const { allowed, sdl } = await serveGuarded(t, { typeDefs });
      t.deepEqual(await allowed('{ x }'), ['a', 'a,b']);
      const served = buildSchema(await sdl());
      t.is(printType(served.getType('ApplyPolicy')), expected);
      t.regex(printType(served.getDirective('authorize').args[2].type.ofType), /^enum .*BEFORE_RESOLVER/s);
    }
  });
}

test('the SDL of a schema in code that has its own ApplyPolicy declares @authorize with another enum', async (t) => {
  const own = new GraphQLObjectType({ name: 'ApplyPolicy', fields: { id: { type: GraphQLInt } } });
  const extensions = { directives: { authorize: { roles: ['a'] } } };
  const query = new GraphQLObjectType({ name: 'Query', fields: { x: { type: own, extensions } } });
  const { sdl } = await serveGuarded(t, { schema: new GraphQLSchema({ query }) });
  t.is(String(buildSchema(await sdl()).getDirective('authorize').args[2].type), 'AuthorizeApplyPolicy!');
});

test("a schema in which directiveTypeDefs has been merged into the application's ApplyPolicy stops the start-up", (t) => {
  for (const own of ['enum ApplyPolicy { ALWAYS }', 'type ApplyPolicy { id: ID }']) {
    const schema = makeExecutableSchema({
      typeDefs: [own, 'type Query { policy: ApplyPolicy }', directiveTypeDefs],
    });
    t.throws(() => createServer({ schema }), { message: /"ApplyPolicy".*directiveTypeDefs/ });
  }
});
