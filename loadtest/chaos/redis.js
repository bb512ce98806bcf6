// Each kind of Redis, with the faults that are its own. `losses` may cost events; `others` may not.
import { setTimeout as sleep } from 'node:timers/promises';
import { startCluster } from '../../test/support/redis-cluster.js';
import { slotOfTopic } from '../../test/support/redis-kinds.js';
import { startSentinels } from '../../test/support/redis-sentinel.js';
import { startRedis } from '../../test/support/redis-server.js';
import { TOPICS } from './publisher.js';

const PATIENCE = 40_000;

/** The first truthy result. A failed look is tried again, since a Redis that changes its role drops its clients. */
async function until(look) {
  let cause;
  for (const deadline = performance.now() + PATIENCE; performance.now() < deadline; await sleep(50)) {
    const result = await look().catch((error) => void (cause = error));
    if (result) return result;
  }
  throw new Error(`Redis did not get to ${look}`, { cause });
}

const replication = (server) => until(() => server.call('INFO', 'replication'));
const isPrimary = async (server) => /role:master/.test(await replication(server));
const isFollowing = async (server) => /master_link_status:up/.test(await replication(server));

/** Changes whenever a Redis restarts or is promoted, also if it was a busy machine that made it fail over. */
async function lineage({ servers }) {
  const infos = await Promise.all(servers.map(replication));
  return infos.map((info) => /master_replid:(\w+)/.exec(info)[1]).join();
}

async function single() {
  const server = await startRedis();
  async function restart({ duration }) {
    await server.stop();
    await sleep(duration / 2);
    await server.start();
  }
  return {
    servers: [server],
    clientOptions: ([address]) => address,
    losses: {
      'Redis restarted': restart,
      async 'Redis restarted from an older snapshot'(fault) {
        await server.call('SAVE');
        await sleep(300);
        await restart(fault);
      },
      'Redis flushed': () => server.call('FLUSHALL'),
    },
    others: {},
    stop: () => server.stop(),
  };
}

async function sentinel() {
  const set = await startSentinels();
  // By default they look around every 2 to 10 s, which would be most of the run.
  const periods = ['info-period', 300, 'publish-period', 300];
  for (const each of set.sentinels) await each.call('SENTINEL', 'DEBUG', ...periods);
  await set.ready();

  async function replace(end, revive) {
    const former = await set.primary();
    await end(former);
    await until(async () => (await set.primary()) !== former);
    await revive?.(former);
    await until(() => isFollowing(former));
    await set.ready();
  }
  // Sentinels refuse while they finish the last failover.
  const failOver = () => until(set.failOver);
  return {
    servers: set.servers,
    clientOptions: (_, natMap) => ({ ...set.options, natMap }),
    losses: {
      'Sentinel primary killed': () =>
        replace(
          (former) => former.stop(),
          (former) => former.start(),
        ),
      'Sentinel primary replaced while it runs': () => replace(failOver),
    },
    others: {
      async 'Sentinel restarted'({ pick, duration }) {
        const chosen = pick(set.sentinels);
        await chosen.stop();
        await sleep(duration);
        await chosen.start();
        await chosen.call('SENTINEL', 'DEBUG', ...periods);
      },
    },
    stop: () => set.stop(),
  };
}

async function cluster() {
  const set = await startCluster({ replicas: true, nodeTimeout: 1500 });
  const { servers } = set;
  const those = async (isTrue) => {
    const answers = await Promise.all(servers.map(isTrue));
    return servers.filter((_, i) => answers[i]);
  };
  const isSound = async (server) => {
    const lines = await server.call('CLUSTER', 'NODES');
    const isAgreed = lines.match(/slave/g)?.length === servers.length / 2 && !/fail/.test(lines);
    return isAgreed && /state=online|master_link_status:up/.test(await replication(server));
  };
  const recover = () => until(async () => (await those(isSound)).length === servers.length);

  async function replace({ pick }, end, revive) {
    await recover();
    const former = await set.ownerOf(slotOfTopic(pick(TOPICS)));
    const [heir] = await those(async (server) =>
      (await replication(server)).includes(`master_port:${former.port}\r`),
    );
    await end(former, heir);
    await until(() => isPrimary(heir));
    await revive?.(former);
    await recover();
  }
  return {
    servers,
    clientOptions: (seeds, natMap) => ({ seeds, natMap }),
    losses: {
      'cluster primary killed': (fault) =>
        replace(
          fault,
          (former) => former.stop(),
          (former) => former.start(),
        ),
      'cluster primary replaced while it runs': (fault) =>
        replace(fault, (_, heir) => heir.call('CLUSTER', 'FAILOVER')),
    },
    others: {
      async 'slot moved'({ pick }) {
        await recover();
        const slot = slotOfTopic(pick(TOPICS));
        const from = await set.ownerOf(slot);
        const to = pick((await those(isPrimary)).filter((server) => server !== from));
        await set.moveSlot(slot, from, to, () => sleep(20));
      },
    },
    stop: () => set.stop(),
  };
}

export const KINDS = { single, sentinel, cluster };

export async function redisOfKind(kind) {
  const { clientOptions, ...redis } = await KINDS[kind]();
  return {
    ...redis,
    name: 'Redis',
    nodeOptions: (addresses, natMap) => ({ redis: clientOptions(addresses, natMap) }),
    lineage: () => lineage(redis),
  };
}
