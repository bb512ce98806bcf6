import test from 'ava';
import { memoryBroker } from '../../lib/broker/memory-broker.js';
import { openBroker, range } from '../support/broker.js';
import { testConformance } from './conformance.js';

testConformance({
  name: 'memory',
  test,
  createStore: () => memoryBroker,
  joinsNodes: false,
  hasExactByteCap: true,
});

test('idle topics count towards maxBytes, and those that were left first are forgotten', async (t) => {
  const { broker, subscribe } = openBroker(t, memoryBroker(), { maxBytes: 10_000 });
  const heard = subscribe('heard').head.epoch;
  const epochs = range(0, 99).map((n) => subscribe(`${n}`).head.epoch);
  for (const n of range(0, 99)) broker.unsubscribe(`${n}`);
  const kept = [];
  for (const [n, epoch] of epochs.entries()) if (await broker.read(`${n}`, epoch, 0, 0)) kept.push(n);
  // Each takes 404 bytes.
  t.deepEqual(kept, range(76, 99));
  t.deepEqual(await broker.read('heard', heard, 0, 0), []);
});
