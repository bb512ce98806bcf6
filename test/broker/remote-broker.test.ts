import { setImmediate as nextTurn } from 'node:timers/promises';
import test from 'ava';
import { deferred } from '../../lib/support/maybe-promise.js';
import { openBroker, range, until } from '../support/broker.js';
import { PolledStore } from './polled-store.js';

function open(t, history) {
  const store = new PolledStore();
  const node = openBroker(t, store.createBroker(), history);
  const [driver] = store.drivers;
  return { store, node, driver };
}

async function listenToMany(node, count) {
  const listeners = range(1, count).map((n) => node.subscribe(`topic ${n}`));
  await until(() => listeners.every(({ head }) => head));
  return listeners;
}

test("events that entered the store in the driver's own encoding are heard and read", async (t) => {
  const { store, node } = open(t, {});
  const listener = await node.listen('a');
  store.publishJson('a', '{"from":"a trigger"}');
  await node.publish('a', new Set([1]));
  const events = [{ from: 'a trigger' }, new Set([1])];
  t.deepEqual(await listener.heard(2), events);
  t.deepEqual(await node.broker.read('a', listener.head.epoch, 0, 2), events);
});

for (const [fault, disturb] of Object.entries({
  loses: (rows) => rows.filter(({ offset }) => offset % 7 !== 3),
  repeats: (rows) => [...rows, ...rows],
  reorders: (rows) => rows.toReversed(),
})) {
  test(`a listener hears each event once and in order though the driver ${fault} them`, async (t) => {
    const { node, driver } = open(t, {});
    const listener = await node.listen('a');
    driver.disturb = disturb;
    await node.publish('a', ...range(1, 300));
    t.deepEqual(await listener.heard(300), range(1, 300));
  });
}

test('after an outage a node applies the control messages and events that it missed', async (t) => {
  const { store, node, driver } = open(t, {});
  const other = openBroker(t, store.createBroker());
  const listener = await node.listen('a');
  driver.disconnect();
  await t.throwsAsync(node.publish('a', 0), { message: /The polled store is unavailable/ });
  await other.broker.disconnectUser('ana');
  await other.publish('a', 1, 2);
  driver.reconnect();
  t.deepEqual(await listener.heard(2), [1, 2]);
  t.deepEqual(node.disconnected, ['ana']);
});

test.serial('after an outage a node checks its topics a few pages at a time', async (t) => {
  const { store, node, driver } = open(t, {});
  const listeners = await listenToMany(node, 20_000);
  driver.disconnect();
  store.topics.clear();
  driver.mostTopicsInFlight = 0;
  driver.reconnect();
  await until(() => listeners.every(({ isLost }) => isLost));
  t.true(driver.mostTopicsInFlight <= 6000, `${driver.mostTopicsInFlight} topics at once`);
});

test('topics that come and go while the store is slow do not pile up calls', async (t) => {
  const { node, driver } = open(t, {});
  const pause = deferred();
  driver.paused = pause.promise;
  for (const round of range(1, 200)) {
    const topics = range(1, 100).map((n) => `${round}.${n}`);
    topics.forEach(node.subscribe);
    await nextTurn();
    for (const topic of topics) node.broker.unsubscribe(topic);
  }
  pause.resolve();
  await node.listen('last');
  t.true(driver.mostTopicsInFlight <= 5000, `${driver.mostTopicsInFlight} topics at once`);
});

test('a topic that is left, taken again and left in one turn gives up its lease', async (t) => {
  const { store, node } = open(t, undefined);
  await node.listen('a');
  node.broker.unsubscribe('a');
  node.subscribe('a');
  node.broker.unsubscribe('a');
  await t.notThrowsAsync(until(() => !store.find('a')));
});

test.serial('close gives up every lease, however many topics there are', async (t) => {
  const { store, node } = open(t, undefined);
  await listenToMany(node, 10_000);
  await node.broker.close();
  t.is([...store.topics.values()].filter(({ leases }) => leases.size > 0).length, 0);
});
