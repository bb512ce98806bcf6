import { randomUUID } from 'node:crypto';
import { redisBroker } from '../../lib/redis/index.js';
import { redisTest } from '../support/redis.js';
import type { BrokerUnderTest } from './conformance.js';

/** Each test gets a prefix of its own on the Redis that `client` leads to. */
export function redisSubject(name: string, client: () => Parameters<typeof redisBroker>[0]): BrokerUnderTest {
  return {
    name,
    test: redisTest,
    createStore() {
      const prefix = randomUUID();
      return () => redisBroker(client(), { prefix });
    },
    joinsNodes: true,
    hasExactByteCap: true,
  };
}
