// Measures publishes a second for each shard, and what quiet topics cost, on Redis servers of its own. Needs a build.
//   node --import tsx loadtest/redis/publish.js [--seconds 3] [--topics 1000] [--bytes 200] [--in-flight 2000]
//     [--listeners 1] [--quiet 20000]
import { cpus } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { createPubSub } from '../../dist/lib/index.js';
import { redisBroker } from '../../dist/lib/redis/index.js';
import { startCluster } from '../../test/support/redis-cluster.js';
import { startRedis } from '../../test/support/redis-server.js';

const QUIET_SECONDS = 9;
const DEFAULTS = { seconds: 3, topics: 1000, bytes: 200, 'in-flight': 2000, listeners: 1, quiet: 20_000 };
const options = Object.fromEntries(
  Object.entries(DEFAULTS).map(([name, value]) => [name, { type: 'string', default: `${value}` }]),
);
const flags = Object.entries(parseArgs({ options }).values).map(([name, text]) => {
  if (!/^[1-9]\d*$/.test(text)) throw new TypeError(`--${name} must be a positive whole number.`);
  return [name, Number(text)];
});
const { seconds, topics, bytes, 'in-flight': inFlight, listeners, quiet } = Object.fromEntries(flags);

/** Events published, and seconds of CPU used, by one Redis so far. */
async function counters(server) {
  const info = await server.call('INFO', 'cpu', 'commandstats');
  const number = (pattern) => Number(pattern.exec(info)?.[1] ?? 0);
  return {
    events: number(/cmdstat_s?publish:calls=(\d+)/),
    cpu: number(/used_cpu_sys:([\d.]+)/) + number(/used_cpu_user:([\d.]+)/),
  };
}

/** Has `pubsub` hear `count` topics until it is closed. Gives the loops that read them. */
async function listen(pubsub, count, onEvent) {
  const readers = [];
  for (let first = 0; first < count; first += 1000) {
    const names = Array.from({ length: Math.min(1000, count - first) }, (_, i) => `topic:${first + i}`);
    const read = async (name) => {
      for await (const event of pubsub.subscribe(name)) onEvent(event);
    };
    readers.push(...names.map(read));
    // A node's own publish waits until it hears the topic.
    await Promise.all(names.map((name) => pubsub.publish(name, {})));
  }
  return readers;
}

async function measureQuiet(kind, servers, connect) {
  const pubsub = createPubSub({ broker: redisBroker(connect()), history: true });
  const readers = await listen(pubsub, quiet, () => {});
  const cpu = async () => (await Promise.all(servers.map(counters))).reduce((sum, each) => sum + each.cpu, 0);
  const [before, ownBefore] = [await cpu(), process.cpuUsage()];
  await sleep(QUIET_SECONDS * 1000);
  const [used, { user, system }] = [(await cpu()) - before, process.cpuUsage(ownBefore)];
  await Promise.all([pubsub.close(), ...readers]);
  await Promise.all(servers.map((server) => server.call('FLUSHALL')));
  const each = (micros) => Number((micros / QUIET_SECONDS / quiet).toFixed(1));
  return { Redis: kind, 'in Redis': each(used * 1e6), 'in the node': each(user + system) };
}

async function measure(kind, servers, connect, history) {
  const open = () => createPubSub({ broker: redisBroker(connect()), history });
  const [publisher, subscribers] = [open(), Array.from({ length: listeners }, open)];
  const text = 'x'.repeat(bytes);
  let [sent, heard] = [0, 0];
  const count = (event) => event.text === text && heard++;
  const readers = (await Promise.all(subscribers.map((each) => listen(each, topics, count)))).flat();

  async function publishFor(duration) {
    const end = performance.now() + duration * 1000;
    const loop = async () => {
      while (performance.now() < end) {
        // Redis would cut off a subscriber that fell far behind.
        if (sent - heard / listeners > 4 * inFlight) await sleep(1);
        else await publisher.publish(`topic:${Math.floor(Math.random() * topics)}`, { n: ++sent, text });
      }
    };
    await Promise.all(Array.from({ length: inFlight }, loop));
  }
  await publishFor(seconds);
  const [before, began] = [await Promise.all(servers.map(counters)), performance.now()];
  await publishFor(seconds);
  const [after, elapsed] = [await Promise.all(servers.map(counters)), (performance.now() - began) / 1000];

  for (let waited = 0; heard < sent * listeners && waited < 10_000; waited += 10) await sleep(10);
  await Promise.all([publisher.close(), ...subscribers.map((each) => each.close()), ...readers]);
  if (heard !== sent * listeners)
    throw new Error(`${sent * listeners} events were due, but ${heard} were heard.`);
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
    `Publishes of ${bytes} bytes to ${topics} topics, ${inFlight} in flight, each heard by ${listeners} node(s):`,
  );
  console.table(rows);
  console.log(`Microseconds of CPU a second for each of ${quiet} quiet topics that one node hears:`);
  console.table([
    await measureQuiet('single', [single], () => single.url),
    await measureQuiet('all shards', cluster.servers, () => cluster.client()),
  ]);
} finally {
  await Promise.all([single.stop(), cluster.stop()]);
}
