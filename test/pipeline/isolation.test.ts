import test from 'ava';
import { serve } from '../support/server.js';
import { onEachTransport } from './transports.js';

onEachTransport('with maskErrors off, a plain error keeps its extensions', async (t, setUp) => {
  const run = () => Promise.reject(Object.assign(new Error('No.'), { extensions: { code: 'MINE', n: 1 } }));
  const [shown, masked] = [await setUp({ maskErrors: false, run }), await setUp({ run })];
  t.deepEqual((await shown.send('{ run }')).errors[0].extensions, { code: 'MINE', n: 1 });
  t.deepEqual((await masked.send('{ run }')).errors[0].extensions, { code: 'INTERNAL_SERVER_ERROR' });
});

onEachTransport(
  'what formatError writes on an error of the server reaches no later client',
  async (t, setUp) => {
    const { send } = await setUp({
      typeDefs: 'type Query { secret: String @authorize }',
      resolvers: {},
      formatError(_, thrown) {
        thrown.message += ' Seen by ann.';
        thrown.extensions.viewer = 'ann';
      },
    });
    for (const query of ['{ secret }', '{ nope }']) {
      await send(query);
      t.notRegex(JSON.stringify(await send(query)), /\bann\b/);
    }
  },
);

test("a `subscribe` resolver that changes an argument's default changes it for nobody else", async (t) => {
  async function* tags(args) {
    args.tags.push('mine');
    yield args;
  }
  const { server } = await serve(t, {
    typeDefs: 'type Query { ok: Boolean } type Subscription { tags(tags: [String] = ["default"]): [String] }',
    rootValue: { tags },
  });
  for (let run = 0; run < 2; run++) {
    const results = await server.subscribe({ query: 'subscription { tags }' });
    t.deepEqual((await results.next()).value.data, { tags: ['default', 'mine'] });
  }
});
