import test from 'ava';
import { testConformance } from './conformance.js';
import { PolledStore } from './polled-store.js';

testConformance({
  name: 'polled store',
  test,
  createStore: () => new PolledStore().createBroker,
  joinsNodes: true,
  hasExactByteCap: true,
});
