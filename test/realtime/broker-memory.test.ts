import { setImmediate as turn } from 'node:timers/promises';
import test from 'ava';
import { memoryBroker } from '../../lib/broker/memory-broker.js';
import { estimateSize } from '../../lib/support/estimate-size.js';
import { openBroker, range, until } from '../support/broker.js';

async function isCollected(ref: WeakRef<object>) {
  await turn();
  gc!();
  return ref.deref() === undefined;
}

test('start and event come synchronously, with the event itself', (t) => {
  const node = openBroker(t, memoryBroker());
  const listener = node.subscribe('a');
  t.is(listener.head.offset, 0);
  const event = {};
  void node.broker.publish('a', event);
  t.is(listener.events[0], event);
});

test('an event that nobody could ask for is not kept', async (t) => {
  for (const history of [undefined, {}]) {
    const ref = new WeakRef({});
    await openBroker(t, memoryBroker(), history).publish('a', ref.deref());
    t.true(await isCollected(ref));
  }
});

test('an expired event is freed with no further call', async (t) => {
  const { broker } = openBroker(t, memoryBroker(), { ttl: 50 });
  broker.subscribe('a', { start() {}, event() {}, lost() {} });
  const ref = new WeakRef({});
  await broker.publish('a', ref.deref());
  await t.notThrowsAsync(until(() => isCollected(ref)));
});

test.serial(
  'abandoned topics are freed with no further call, by a timer that holds nothing up',
  async (t) => {
    const { broker, subscribe } = openBroker(t, memoryBroker(), { ttl: 50 });
    const heap = () => (gc!(), process.memoryUsage().heapUsed);
    const timers = () => process.getActiveResourcesInfo().filter((kind) => kind === 'Timeout').length;
    const before = { heap: heap(), timers: timers() };
    for (let i = 0; i < 30_000; i++) {
      subscribe(`topic ${i}`);
      void broker.publish(`topic ${i}`, { i });
      broker.unsubscribe(`topic ${i}`);
    }
    t.is(timers(), before.timers);
    t.true(heap() > before.heap + 5e6);
    await until(() => heap() < before.heap + 2e6);
  },
);

test('the size of an event follows its content', (t) => {
  const text = 'x'.repeat(1000);
  const megabytes = [
    { a: { b: text.repeat(1000) } },
    new Uint8Array(1e6),
    range(1, 1000).map((id) => ({ id, text })),
    new Map(range(1, 1000).map((id) => [id, text])),
    { ...range(1, 1000).map(() => text) },
  ];
  for (const event of megabytes) {
    const bytes = estimateSize(event);
    t.true(bytes >= 1e6 && bytes < 1.3e6, String(bytes));
  }
});

test('cycles, depth and throwing getters do not upset the estimate', (t) => {
  const cycle: Record<string, unknown> = {};
  cycle.self = cycle.again = cycle;
  let deep = {};
  for (let i = 0; i < 100_000; i++) deep = { left: deep, right: deep };
  const hostile = {
    get field() {
      throw new Error('no');
    },
  };
  for (const event of [cycle, deep, hostile]) t.true(estimateSize(event) < 100_000);
});
