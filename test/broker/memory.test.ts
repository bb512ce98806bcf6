import test from 'ava';
import { memoryBroker } from '../../lib/broker/memory-broker.js';
import { testConformance } from './conformance.js';

testConformance({
  name: 'memory',
  test,
  createStore: () => memoryBroker,
  joinsNodes: false,
  hasExactByteCap: true,
});
