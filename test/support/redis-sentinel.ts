import { Redis, type RedisOptions } from 'ioredis';
import { until } from './broker.js';
import { type RedisServer, startRedis } from './redis-server.js';

const NAME = 'main';

/** Starts a primary, its replica and three Sentinels that fail over within seconds. Call `stop` afterwards. */
export async function startSentinels({ downAfter = 1000 } = {}) {
  const config = ['repl-diskless-sync-delay 0'];
  const first = await startRedis({ config });
  const servers = [first, await startRedis({ config: [...config, `replicaof 127.0.0.1 ${first.port}`] })];
  await until(async () => /state=online/.test(String(await first.call('INFO', 'replication'))));
  const watch = [
    `sentinel monitor ${NAME} 127.0.0.1 ${first.port} 2`,
    `sentinel down-after-milliseconds ${NAME} ${downAfter}`,
    `sentinel failover-timeout ${NAME} 3000`,
  ];
  const sentinels = await Promise.all([1, 2, 3].map(() => startRedis({ sentinel: true, config: watch })));
  const options = { name: NAME, sentinels: sentinels.map(({ port }) => ({ host: '127.0.0.1', port })) };

  return {
    servers,
    sentinels,
    /** For `new Redis(options)`, in this process or another. */
    options,
    /** A client that has not connected, for `redisBroker`. */
    client: (more: RedisOptions = {}) => new Redis({ ...options, lazyConnect: true, ...more }),
    async primary(): Promise<RedisServer> {
      const [, port] = (await sentinels[0].call('SENTINEL', 'get-master-addr-by-name', NAME)) as string[];
      return servers.find((server) => server.port === Number(port))!;
    },
    /** Resolves once every Sentinel knows its peers and a replica to promote. */
    async ready() {
      for (const sentinel of sentinels) {
        const ask = async (what: string) => String(await sentinel.call('SENTINEL', what, NAME));
        await until(async () => /num-other-sentinels,2/.test(await ask('master')), 30_000);
        await until(async () => /flags,slave,.*master-link-status,ok/.test(await ask('replicas')), 30_000);
      }
    },
    /** Promotes the replica while the primary still runs. */
    failOver: () => sentinels[0].call('SENTINEL', 'failover', NAME),
    stop: () => Promise.all([...sentinels, ...servers].map((server) => server.stop())),
  };
}
