import { AsyncLocalStorage } from 'node:async_hooks';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import { GraphQLError } from 'graphql';
import { start } from '../realtime/fixture.js';
import { gate } from '../support/server.js';
import { codeOf, onEachTransport } from './transports.js';

const store = new AsyncLocalStorage();

onEachTransport(
  'it wraps the context function and the resolvers of queries and mutations',
  async (t, setUp) => {
    const { send } = await setUp({
      authenticate: (id) => ({ id }),
      aroundExecution: ({ kind, operationName, base }, run) =>
        store.run([kind, operationName, base.user], run),
      context: async () => ({ early: store.getStore() }),
      run: async ({ early }) => (await nextTurn(), early === store.getStore() && early),
    });
    for (let run = 0; run < 10; run++)
      t.deepEqual((await send('query Q { run }')).data.run, ['query', 'Q', null]);
    t.deepEqual((await send('mutation { run }')).data.run, ['mutation', null, null]);
  },
);

onEachTransport('the answer waits for the wrapper, which may still fail it', async (t, setUp) => {
  const order = [];
  const { send } = await setUp({
    async aroundExecution({ kind }, run) {
      await nextTurn();
      const result = await run();
      await sleep(20);
      if (kind === 'mutation') throw new GraphQLError('Could not commit.');
      order.push('wrapped');
      return result;
    },
  });
  t.deepEqual(await send('{ run }'), { data: { run: 'ran' } });
  t.deepEqual(order, ['wrapped']);
  t.like(await send('mutation { run }'), { errors: [{ message: 'Could not commit.' }] });
});

onEachTransport('a wrapper that never runs, runs twice or never settles is an error', async (t, setUp) => {
  const wrappers = [() => {}, (run) => (run(), run()), (run) => (run(), gate().wait())];
  const { send, logs } = await setUp({
    aroundExecution: (_, run) => wrappers.shift()(run),
    limits: { executionTimeout: 200 },
  });
  for (const code of ['INTERNAL_SERVER_ERROR', 'INTERNAL_SERVER_ERROR', 'EXECUTION_TIMEOUT'])
    t.is(codeOf(await send('{ run }')), code);
  t.deepEqual(
    logs.map(({ err }) => /"aroundExecution" must call "run" once/.test(err.message)),
    [true, true],
  );
});

test('a subscription has one subscribe step, and a group one wrapper for each event', async (t) => {
  const kinds = [];
  const rig = await start(t, {
    limits: { executionTimeout: 100 },
    aroundExecution: async ({ kind }, run) => store.run(kinds.push(kind), run),
    probe: () => String(store.getStore()),
  });
  const sockets = [await rig.join('ann', 'shared { probe }'), await rig.join('bob', 'shared { probe }')];
  await sleep(200);
  await rig.publish(1);
  for (const socket of sockets) t.deepEqual(await socket.notes(1), [{ probe: '3' }]);
  t.deepEqual(kinds, ['subscribe', 'subscribe', 'event']);
});

for (const filter of [undefined, () => store.getStore() !== undefined]) {
  test(`a wrapper that reads the viewer ends sharing${filter ? ', behind a filter' : ''}`, async (t) => {
    const rig = await start(t, {
      aroundExecution: ({ base }, run) => store.run(base.user.id, run),
      probe: () => nextTurn().then(() => store.getStore()),
      filter,
    });
    const [ann, bob] = [await rig.join('ann', 'shared { probe }'), await rig.join('bob', 'shared { probe }')];
    await rig.publish(1);
    t.deepEqual([await ann.notes(1), await bob.notes(1)], [[{ probe: 'ann' }], [{ probe: 'bob' }]]);
    t.like(rig.logs, [{ read: 'context.user' }]);
  });
}

test("only a group's execution is `shared`, so a wrapper can read the user of all others", async (t) => {
  const rig = await start(t, {
    aroundExecution: ({ shared, base }, run) => store.run(shared ? 'nobody' : base.user.id, run),
    probe: () => store.getStore(),
  });
  const together = [await rig.join('ann', 'shared { probe }'), await rig.join('bob', 'shared { probe }')];
  await rig.publish(1);
  for (const socket of together) t.deepEqual(await socket.notes(1), [{ probe: 'nobody' }]);
  t.deepEqual(rig.logs, []);
});

onEachTransport('what the context function throws is formatted inside the wrapper', async (t, setUp) => {
  const failures = [() => JSON.parse('{'), () => nextTurn().then(() => JSON.parse('{'))];
  const { send } = await setUp({
    aroundExecution: ({ operationName }, run) => store.run(operationName, run),
    context: () => failures.shift()(),
    formatError: () => ({ message: `In ${store.getStore()}` }),
  });
  for (const name of ['Now', 'Later'])
    t.like(await send(`query ${name} { run }`), { errors: [{ message: `In ${name}` }] });
});
