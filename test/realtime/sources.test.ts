import { AsyncLocalStorage } from 'node:async_hooks';
import { setImmediate as nextTurn } from 'node:timers/promises';
import test from 'ava';
import { GraphQLError } from 'graphql';
import { gate, until } from '../support/server.js';
import { codeOf, start } from './fixture.js';

async function* wrap(source) {
  for await (const event of source) yield event;
}

const SOURCES = {
  direct: (pubsub, topic, options) => pubsub.subscribe(topic, options),
  wrapped: (pubsub, topic, options) => wrap(pubsub.subscribe(topic, options)),
  async *delegated(pubsub, topic, options) {
    yield* pubsub.subscribe(topic, options);
  },
  async *'read after an await'(pubsub, topic, options) {
    const source = pubsub.subscribe(topic, options);
    await nextTurn();
    yield* source;
  },
};

for (const [name, make] of Object.entries(SOURCES)) {
  test(`${name}: a filter gets its own subscriber's context, and leaving frees a quiet topic`, async (t) => {
    const filter = async ({ to }, { user }) => to === user.id;
    const rig = await start(t, { source: (pubsub, topic) => make(pubsub, topic, { filter }) });
    const [ann, bob] = [await rig.join('ann', 'shared { n }'), await rig.join('bob', 'shared { n }')];
    await rig.publish({ n: 1, to: 'ann' }, { n: 2, to: 'bob' }, { n: 3, to: 'ann' });
    t.deepEqual(await ann.numbers(2), [1, 3]);
    t.deepEqual(await bob.numbers(1), [2]);
    ann.send({ id: '1', type: 'complete' });
    bob.ws.terminate();
    await until(() => rig.broker.topics.size === 0);
  });

  test(`${name}: an event has a new context, and none of anybody's AsyncLocalStorage`, async (t) => {
    const storage = new AsyncLocalStorage();
    const seen = [];
    let contexts = 0;
    const rig = await start(t, {
      source: (pubsub, topic) => make(pubsub, topic, { filter: () => seen.push(storage.getStore()) > 0 }),
      context: () => ({ serial: ++contexts }),
      async probe({ serial }) {
        seen.push(storage.getStore());
        await nextTurn();
        seen.push(storage.getStore());
        return String(serial);
      },
    });
    const socket = await rig.join('ann', 'plain { probe }');
    await storage.run('the publisher', () => rig.publish(1, 2));
    const [first, second] = await socket.notes(2);
    t.true(1 < Number(first.probe) && Number(first.probe) < Number(second.probe));
    t.deepEqual(seen, Array(6).fill(undefined));
  });
}

test('a generator that has skipped an event is still freed when its client leaves', async (t) => {
  const skipped = gate();
  let finished = false;
  const rig = await start(t, {
    async *source(pubsub, topic) {
      try {
        for await (const event of pubsub.subscribe(topic)) {
          if (event.wanted) yield event;
          else skipped.release();
        }
      } finally {
        finished = true;
      }
    },
  });
  const socket = await rig.join('ann', 'plain { n }');
  await rig.publish(1);
  await skipped.wait();
  socket.ws.terminate();
  await until(() => finished);
  t.is(rig.broker.topics.size, 0);
});

test('a generator that first reads once its client has left does not wait', async (t) => {
  const held = gate();
  const rig = await start(t, {
    async *source(pubsub, topic) {
      const source = pubsub.subscribe(topic);
      await held.wait();
      yield* source;
    },
  });
  (await rig.join('ann', 'plain { n }')).ws.terminate();
  await rig.live(0);
  held.release();
  await until(() => rig.broker.topics.size === 0);
  t.is(rig.executions(), 0);
});

test('what is published while the resolver loads a snapshot follows the snapshot', async (t) => {
  const loading = gate();
  const rig = await start(t, {
    async *source(pubsub, topic) {
      const source = pubsub.subscribe(topic);
      yield await loading.wait();
      yield* source;
    },
  });
  const socket = await rig.open('ann', 'plain { n }');
  await loading.reached;
  await rig.publish(1, 2);
  loading.release({ n: 0 });
  t.deepEqual(await socket.numbers(3), [0, 1, 2]);
});

test('a resolver that subscribes and then throws leaves no listener', async (t) => {
  const rig = await start(t, {
    async source(pubsub, topic) {
      pubsub.subscribe(topic);
      await nextTurn();
      throw new GraphQLError('No.');
    },
  });
  t.like(await (await rig.open('ann', 'plain { n }')).next(), {
    type: 'error',
    payload: [{ message: 'No.' }],
  });
  t.is(rig.broker.topics.size, 0);
});

test('a filter that throws ends its own subscription alone, masked', async (t) => {
  const rig = await start(t, { filter: ({ n }, { user }) => n < 2 || user.id === 'bob' || user.no.such });
  const [ann, bob] = [await rig.join('ann', 'shared { n }'), await rig.join('bob', 'shared { n }')];
  await rig.publish(1, 2, 3);
  t.deepEqual(await bob.numbers(3), [1, 2, 3]);
  t.deepEqual(await ann.numbers(1), [1]);
  t.like(await ann.next(), { type: 'error', payload: [{ message: 'Unexpected error.' }] });
  t.deepEqual(await ann.drain(), []);
});

test('a filter that never answers ends its subscription, and skips nothing', async (t) => {
  const rig = await start(t, { filter: () => gate().wait(), limits: { executionTimeout: 50 } });
  const socket = await rig.join('ann', 'plain { n }');
  await rig.publish(1);
  const message = await socket.next();
  t.deepEqual([message.type, codeOf(message)], ['error', 'EXECUTION_TIMEOUT']);
});

test('a resolver may publish to the topic that it is resolving', async (t) => {
  const probe = (_, { n }) => void (n < 3 && rig.publish(n + 1));
  const rig = await start(t, { probe });
  const [ann, bob] = [
    await rig.join('ann', 'shared { n probe }'),
    await rig.join('bob', 'shared { n probe }'),
  ];
  await rig.publish(1);
  t.deepEqual(await ann.numbers(3), [1, 2, 3]);
  t.deepEqual(await bob.numbers(3), [1, 2, 3]);
  t.deepEqual(await ann.drain(), []);
});

test('the pub/sub closes with its server, and closing it first completes subscriptions', async (t) => {
  const [first, second] = [await start(t), await start(t)];
  await first.server.close();
  await t.throwsAsync(first.publish(1), { message: /closed/ });

  const socket = await second.join('ann', 'plain { n }');
  await Promise.all([second.publish(1), second.pubsub.close()]);
  t.deepEqual(
    (await socket.take(2)).map(({ type }) => type),
    ['next', 'complete'],
  );
});
