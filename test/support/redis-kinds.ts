import type { ExecutionContext } from 'ava';
import { Cluster } from 'ioredis';
import { partitionOf, partitionTags, slotOf } from '../../lib/redis/cluster/slots.js';
import { redisBroker } from '../../lib/redis/index.js';
import { createClusterNames, createNames, topicId } from '../../lib/redis/names.js';
import { startCluster } from './redis-cluster.js';
import { type RedisServer, startRedis } from './redis-server.js';
import { startProxy } from './tcp-proxy.js';

export const KINDS = ['one Redis', 'a cluster'] as const;
export type Kind = (typeof KINDS)[number];

const TAGS = partitionTags();
const tagOf = (topic: string) => TAGS[partitionOf(topicId(topic))];

export const slotOfTopic = (topic: string) => slotOf(tagOf(topic));

/** A proxy in front of each server, worked as one. */
export async function proxyAll(t: ExecutionContext, servers: RedisServer[]) {
  const each = await Promise.all(servers.map(({ port }) => startProxy(port)));
  t.teardown(() => Promise.all(each.map((proxy) => proxy.close())));
  const addresses = each.map(({ port }) => ({ host: '127.0.0.1', port }));
  const natMap = Object.fromEntries(servers.map(({ port }, i) => [`127.0.0.1:${port}`, addresses[i]]));
  return {
    each,
    /** A cluster client that reaches every server through its proxy. */
    client: () => new Cluster(addresses, { lazyConnect: true, natMap }),
    get connections() {
      return each.flatMap((proxy) => proxy.connections);
    },
    /** By the proxy that has refused least. */
    get refused() {
      return Math.min(...each.map((proxy) => proxy.refused));
    },
    cut: () => each.forEach((proxy) => proxy.cut()),
    refuse: () => each.forEach((proxy) => proxy.refuse()),
    swallow: () => each.forEach((proxy) => proxy.swallow()),
    hold: (direction?: 'requests' | 'replies') => each.forEach((proxy) => proxy.hold(direction)),
    release: () => each.forEach((proxy) => proxy.release()),
  };
}

/** Redis of either kind for one test, with brokers that reach it directly or through `proxy`. */
export async function startKind(t: ExecutionContext, kind: Kind) {
  const cluster = kind === 'a cluster' ? await startCluster() : undefined;
  const servers = cluster?.servers ?? [await startRedis()];
  t.teardown(() => Promise.all(servers.map((server) => server.stop())));
  const proxy = await proxyAll(t, servers);
  const everywhere = (...command: Parameters<RedisServer['call']>) =>
    Promise.all(servers.map((server) => server.call(...command)));

  /** Where a topic is, under the default prefix. */
  async function locate(topic: string) {
    const server = cluster ? await cluster.ownerOf(slotOfTopic(topic)) : servers[0];
    const names = cluster ? createClusterNames('molinillo', tagOf(topic)) : createNames('molinillo', 0);
    const channel = names.topicChannelPrefix + topicId(topic);
    return {
      server,
      head: `${names.keyPrefix}head:${topicId(topic)}`,
      send: (bytes: string | Buffer) => server.call(cluster ? 'SPUBLISH' : 'PUBLISH', channel, bytes),
      subscribers: async () =>
        ((await server.call('PUBSUB', cluster ? 'SHARDNUMSUB' : 'NUMSUB', channel)) as [string, number])[1],
    };
  }

  return {
    servers,
    proxy,
    everywhere,
    locate,
    direct: () => redisBroker(cluster?.client() ?? servers[0].url),
    proxied: () => redisBroker(cluster ? proxy.client() : `redis://127.0.0.1:${proxy.each[0].port}`),
  };
}
