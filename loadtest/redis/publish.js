// Measures publishes a second for each shard, on Redis servers of its own. Needs redis-server and a build.
//   node --import tsx loadtest/redis/publish.js [--seconds 3] [--topics 1000] [--bytes 200] [--in-flight 2000]
import { cpus } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { createPubSub } from '../../dist/lib/index.js';
import { redisBroker } from '../../dist/lib/redis/index.js';
import { startCluster } from '../../test/support/redis-cluster.js';
import { startRedis } from '../../test/support/redis-server.js';

const DEFAULTS = { seconds: 3, topics: 1000, bytes: 200, 'in-flight': 2000 };
const options = Object.fromEntries(
  Object.entries(DEFAULTS).map(([name, value]) => [name, { type: 'string', default: `${value}` }]),
);
const flags = Object.entries(parseArgs({ options }).values).map(([name, text]) => {
  if (!/^[1-9]\d*$/.test(text)) throw new TypeError(`--${name} must be a positive whole number.`);
  return [name, Number(text)];
});
const { seconds, topics, bytes, 'in-flight': inFlight } = Object.fromEntries(flags);

/** Events published, and seconds of CPU used, by one Redis so far. */
async function counters(server) {
  const info = await server.call('INFO', 'cpu', 'commandstats');
  const number = (pattern) => Number(pattern.exec(info)?.[1] ?? 0);
  return {
    events: number(/cmdstat_s?publish:calls=(\d+)/),
    cpu: number(/used_cpu_sys:([\d.]+)/) + number(/used_cpu_user:([\d.]+)/),
  };
}

async function measure(kind, servers, connect, history) {
  const [publisher, subscriber] = [1, 2].map(() => createPubSub({ broker: redisBroker(connect()), history }));
  const text = 'x'.repeat(bytes);
  let [sent, heard] = [0, 0];
  const readers = Array.from({ length: topics }, async (_, topic) => {
    for await (const event of subscriber.subscribe(`topic:${topic}`)) if (event.text === text) heard++;
  });
  // A node's own publish waits until it hears the topic.
  await Promise.all(readers.map((_, topic) => subscriber.publish(`topic:${topic}`, {})));

  async function publishFor(duration) {
    const end = performance.now() + duration * 1000;
    const loop = async () => {
      while (performance.now() < end) {
        // Redis would cut off a subscriber that fell far behind.
        if (sent - heard > 4 * inFlight) await sleep(1);
        else await publisher.publish(`topic:${Math.floor(Math.random() * topics)}`, { n: ++sent, text });
      }
    };
    await Promise.all(Array.from({ length: inFlight }, loop));
  }
  await publishFor(seconds);
  const [before, began] = [await Promise.all(servers.map(counters)), performance.now()];
  await publishFor(seconds);
  const [after, elapsed] = [await Promise.all(servers.map(counters)), (performance.now() - began) / 1000];

  for (let waited = 0; heard < sent && waited < 10_000; waited += 10) await sleep(10);
  await Promise.all([publisher.close(), subscriber.close(), ...readers]);
  if (heard !== sent) throw new Error(`${sent} events were published, but ${heard} were heard.`);
  await Promise.all(servers.map((server) => server.call('FLUSHALL')));

  return after.map(({ events, cpu }, i) => ({
    Redis: servers.length > 1 ? `${kind} ${i + 1}` : kind,
    history,
    'a second': Math.round((events - before[i].events) / elapsed),
    'a second of its CPU': Math.round((events - before[i].events) / (cpu - before[i].cpu)),
  }));
}

const [single, cluster] = await Promise.all([startRedis(), startCluster()]);
try {
  const rows = [];
  for (const history of [false, true]) {
    rows.push(...(await measure('single', [single], () => single.url, history)));
    rows.push(...(await measure('shard', cluster.servers, () => cluster.client(), history)));
  }
  const [, version] = /redis_version:(\S+)/.exec(await single.call('INFO', 'server'));
  console.log(`Redis ${version}, Node.js ${process.version}, ${cpus().length} × ${cpus()[0].model}`);
  console.log(
    `Publishes of ${bytes} bytes to ${topics} topics, ${inFlight} in flight, all heard by one node:`,
  );
  console.table(rows);
} finally {
  await Promise.all([single.stop(), cluster.stop()]);
}
