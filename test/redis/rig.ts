import type { ExecutionContext } from 'ava';
import type { HistoryLimits } from '../../lib/broker/broker.js';
import { redisBroker } from '../../lib/redis/index.js';
import { openBroker, until } from '../support/broker.js';
import { startRedis } from '../support/redis.js';
import { startProxy } from '../support/tcp-proxy.js';

/** A Redis for one test, with a node `near` it and a node `far` behind a proxy. Both are connected. */
export async function rig(t: ExecutionContext, history?: Partial<HistoryLimits>) {
  const redis = await startRedis();
  t.teardown(() => redis.stop());
  const proxy = await startProxy(redis.port);
  t.teardown(() => proxy.close());

  const near = openBroker(t, redisBroker(redis.url), history);
  const far = openBroker(t, redisBroker(`redis://127.0.0.1:${proxy.port}`), history);
  await until(() => near.broker.healthy && far.broker.healthy);

  return {
    redis,
    proxy,
    near,
    far,
    /** One of the far node's two connections. */
    link(role: 'command' | 'subscriber') {
      return proxy.connections.find(({ opening }) => /subscribe/.test(opening) === (role === 'subscriber'))!;
    },
    /** Takes the far node off Redis until `proxy.release()`. */
    async sever() {
      proxy.refuse();
      proxy.cut();
      await until(() => proxy.refused >= 2);
    },
    async subscribers(topic: string) {
      return ((await redis.call('PUBSUB', 'NUMSUB', `molinillo:topic@0:${topic}`)) as [string, number])[1];
    },
  };
}
