import { start } from '../realtime/fixture.js';
import { startKind } from '../support/redis-kinds.js';
import { until } from '../support/server.js';

export const health = async ({ url }) => (await fetch(new URL('/health', url))).status;

/** Two servers on one kind of Redis: `near` it, and `far` behind a proxy. */
export async function startPair(t, kind, options = { history: true }) {
  const redis = await startKind(t, kind);
  const { proxy } = redis;
  const near = await start(t, { ...options, broker: redis.direct() });
  const far = await start(t, { ...options, broker: redis.proxied() });
  await until(() => near.broker.healthy && far.broker.healthy);
  const topic = await redis.locate('t');
  return {
    redis,
    proxy,
    near,
    far,
    topic,
    subscriptions: topic.subscribers,
    /** Takes the far node off Redis, and refuses each of its connections about three times. */
    async sever() {
      proxy.refuse();
      proxy.cut();
      await until(() => proxy.refused >= 6);
    },
  };
}
