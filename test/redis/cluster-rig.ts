import { redisBroker } from '../../lib/redis/index.js';
import { openBroker, range, until } from '../support/broker.js';
import { startCluster } from '../support/redis-cluster.js';
import { slotOfTopic } from '../support/redis-kinds.js';

/** A cluster of three primaries for one test. `topics` has one topic on each, in the order of `cluster.servers`. */
export async function clusterRig(t, options = {}) {
  const cluster = await startCluster(options);
  t.teardown(() => cluster.stop());
  const names = range(1, 30).map((n) => `topic${n}`);
  return {
    cluster,
    topics: [0, 1, 2].map((third) =>
      names.find((name) => Math.floor((slotOfTopic(name) * 3) / 16_384) === third)!,
    ),
    async open(history?, client = cluster.client()) {
      const node = openBroker(t, redisBroker(client), history);
      await until(() => node.broker.healthy);
      return node;
    },
  };
}
