import { Cluster, type ClusterOptions } from 'ioredis';
import { range, until } from './broker.js';
import { type RedisServer, startRedis } from './redis-server.js';

const SLOTS = 16_384;

const text = async (server: RedisServer, ...command: [string, ...string[]]) =>
  String(await server.call(...command));
const idOf = (server: RedisServer) => text(server, 'CLUSTER', 'MYID');

/** Starts a Redis Cluster on loopback, with the slots shared evenly. Call `stop` afterwards. */
export async function startCluster({
  primaries = 3,
  replicas = false,
  nodeTimeout = 15_000,
  config = [] as string[],
} = {}) {
  const servers: RedisServer[] = [];
  const settings = [
    `cluster-node-timeout ${nodeTimeout}`,
    'repl-diskless-sync-delay 0',
    'repl-ping-replica-period 1',
    ...config,
  ];
  const launch = (count: number) =>
    Promise.all(range(1, count).map(() => startRedis({ cluster: true, config: settings })));
  const everywhere = (isTrue: (server: RedisServer) => Promise<boolean>) =>
    until(async () => (await Promise.all(servers.map(isTrue))).every(Boolean), 60_000);

  /** Introduces each to all the others, which is quicker than gossip. */
  async function admit(newcomers: RedisServer[]) {
    for (const server of newcomers) {
      const [, busPort] = (await server.call('CONFIG', 'GET', 'cluster-port')) as string[];
      for (const known of servers) await known.call('CLUSTER', 'MEET', '127.0.0.1', server.port, busPort);
      servers.push(server);
    }
    await everywhere(async (server) => {
      const lines = (await text(server, 'CLUSTER', 'NODES')).trim().split('\n');
      const isOk = (await text(server, 'CLUSTER', 'INFO')).includes('cluster_state:ok');
      return isOk && lines.filter((line) => !line.includes('handshake')).length === servers.length;
    });
  }

  const all = await launch(replicas ? 2 * primaries : primaries);
  for (const [i, server] of all.entries()) {
    await server.call('CLUSTER', 'SET-CONFIG-EPOCH', i + 1);
    const [first, next] = [i, i + 1].map((n) => Math.round((n * SLOTS) / primaries));
    if (i < primaries) await server.call('CLUSTER', 'ADDSLOTSRANGE', first, next - 1);
  }
  await admit(all);
  if (replicas) {
    for (const [i, replica] of all.slice(primaries).entries())
      await replica.call('CLUSTER', 'REPLICATE', await idOf(all[i]));
    await everywhere(async (server) => {
      const known = (await text(server, 'CLUSTER', 'NODES')).match(/slave/g)?.length;
      const isSynced = /state=online|master_link_status:up/.test(await text(server, 'INFO', 'replication'));
      return known === primaries && isSynced;
    });
  }

  /** As the first server that answers sees it. */
  async function ownerOf(slot: number) {
    const ranges = (await Promise.any(servers.map((server) => server.call('CLUSTER', 'SLOTS')))) as [
      number,
      number,
      [string, number],
    ][];
    const [, , [, port]] = ranges.find(([first, last]) => first <= slot && slot <= last)!;
    return servers.find((server) => server.port === port)!;
  }

  const nodes = all.map(({ port }) => ({ host: '127.0.0.1', port }));
  return {
    /** The first primaries, then their replicas in the same order, then those that were added. */
    servers,
    /** For `new Cluster(nodes)`, in this process or another. */
    nodes,
    /** A client that has not connected, for `redisBroker`. It has the patience for a busy machine. */
    client: (options: ClusterOptions = {}) =>
      new Cluster(nodes, { lazyConnect: true, slotsRefreshTimeout: 4000, ...options }),
    ownerOf,
    /** Adds a primary with no slots. */
    async addPrimary() {
      await admit(await launch(1));
      return servers.at(-1)!;
    },
    /** Moves a slot key by key, as redis-cli does. `pause` is awaited after each step. */
    async moveSlot(slot: number, from: RedisServer, to: RedisServer, pause: () => unknown = () => {}) {
      const [source, target] = [await idOf(from), await idOf(to)];
      await to.call('CLUSTER', 'SETSLOT', slot, 'IMPORTING', source);
      await from.call('CLUSTER', 'SETSLOT', slot, 'MIGRATING', target);
      for (let key; await pause(), (key = await text(from, 'CLUSTER', 'GETKEYSINSLOT', `${slot}`, '1'));) {
        await from.call('MIGRATE', '127.0.0.1', to.port, key, 0, 5000);
      }
      await to.call('CLUSTER', 'SETSLOT', slot, 'NODE', target);
      await pause();
      // A primary that has just heard of losing its last slot has become a replica, and refuses.
      await from.call('CLUSTER', 'SETSLOT', slot, 'NODE', target).catch((error) => {
        if (!/only with masters/.test(error.message)) throw error;
      });
    },
    stop: () => Promise.all(servers.map((server) => server.stop())),
  };
}
