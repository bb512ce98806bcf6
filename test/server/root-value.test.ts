import test from 'ava';
import { createServer } from '../../lib/index.js';
import { serve } from '../support/server.js';

const typeDefs = 'type Query { a: Int }';

test('a function as rootValue is refused by name, and a class with static resolvers is not', async (t) => {
  for (const rootValue of [() => ({}), async function make() {}, function make() {}])
    t.throws(() => createServer({ typeDefs, rootValue }), { instanceOf: TypeError, message: /"rootValue"/ });
  class Root {
    static a() {
      return 1;
    }
  }
  const { server } = await serve(t, { typeDefs, rootValue: Root });
  t.deepEqual(await server.execute({ query: '{ a }' }), { data: { a: 1 } });
});
