// Keeps a server under churn and abuse on loopback, and checks its deliveries, its memory and its gauges.
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { ServerProcess } from './process/server-process.js';
import { SECRET, tally } from './soak/clients.js';
import { Crowd } from './soak/crowd.js';
import { median } from './statistics.js';

const MIB = 1024 * 1024;
const SAMPLES = 30;
/** How much the last third of the run may be above the middle third. The first is the warm-up. */
const GROWTH = { heapUsed: { share: 0.03, bytes: 2 * MIB }, rss: { share: 0.1, bytes: 16 * MIB } };
const GAUGES = ['sockets', 'subscriptions', 'operations'];
const FAULTS = ['gap', 'leak', 'linger', 'stale'];

const USAGE = `Usage: node loadtest/soak.js [flags]

  --sockets <n>   healthy sockets, each with two subscriptions, and one in five with a live query and a presence
                  (default: 10000; needs ulimit -n above it)
  --duration <s>  seconds (default: 600)
  --engine <name> uws or node (default: uws)
  --fault <name>  break something on purpose, to see a check fail: ${FAULTS.join(', ')}
  --help

Memory is sampled ${SAMPLES} times, after a full collection. It is flat if the median of the last third is within
${Object.entries(GROWTH)
  .map(([name, { share, bytes }]) => `${share * 100}% + ${bytes / MIB} MiB (${name})`)
  .join(' and ')} of that of the middle third.`;

const { sockets, duration, engine, fault, help } = parseArgs({
  options: {
    sockets: { type: 'string', default: '10000' },
    duration: { type: 'string', default: '600' },
    engine: { type: 'string', default: 'uws' },
    fault: { type: 'string' },
    help: { type: 'boolean' },
  },
}).values;
if (
  help ||
  ![sockets, duration].every((flag) => /^[1-9]\d{0,4}$/.test(flag)) ||
  !['uws', 'node'].includes(engine) ||
  (fault && !FAULTS.includes(fault))
) {
  console.log(USAGE);
  process.exit(help ? 0 : 2);
}

const server = new ServerProcess();
await server.start(new URL('./soak/server.js', import.meta.url), { secret: SECRET, engine, fault });
const crowd = new Crowd(server);
const readStats = () => server.call('ask', 'stats');
const mib = (bytes) => `${(bytes / MIB).toFixed(1)} MiB`;

async function run() {
  const samples = [];
  const [start, cpuAtStart] = [performance.now(), await server.call('cpuMicroseconds')];
  const seconds = () => (performance.now() - start) / 1000;
  while (samples.length < SAMPLES) {
    do await crowd.tick();
    while (seconds() < (duration * (samples.length + 1)) / SAMPLES);
    const [memory, stats] = await Promise.all([server.call('memoryAfterGc'), readStats()]);
    samples.push(memory);
    console.log(
      `${seconds().toFixed(0).padStart(5)} s  ${stats.sockets} sockets  ${stats.subscriptions} subscriptions  ` +
        `${stats.deliveries} deliveries  heap ${mib(memory.heapUsed)}  RSS ${mib(memory.rss)}  ${crowd.failures.size} failures`,
    );
  }
  return { samples, cores: ((await server.call('cpuMicroseconds')) - cpuAtStart) / 1e6 / seconds() };
}

async function statsOnceIdle() {
  for (let tries = 100; ; tries--) {
    const stats = await readStats();
    if (tries === 0 || GAUGES.every((name) => stats[name] === 0)) return stats;
    await sleep(100);
  }
}

function check(passed, text) {
  console.log(`${passed ? 'ok    ' : 'FAILED'}  ${text}`);
  if (!passed) process.exitCode = 1;
}

await crowd.gather(Number(sockets));
const { samples, cores } = await run();
await crowd.settle();
crowd.leave(fault === 'linger' ? 1 : 0);
const stats = await statsOnceIdle();
crowd.leave();
await server.stop();

const visits = Object.entries(crowd.visits).map(([name, count]) => `${count} ${name}`);
console.log(
  `\n${sockets} sockets for ${duration} s on ${engine}; the server used ${Math.round(cores * 100)}% of a core`,
);
console.log(
  `${stats.deliveries} deliveries, ${crowd.swaps} subscriptions swapped; visitors: ${visits.join(', ')}\n`,
);
check(
  crowd.failures.size === 0,
  'every sequence is whole, every live result true, and every visitor was closed as it should be',
);
for (const [failure, count] of crowd.failures) console.log(`        ${count} × ${failure}`);
for (const [name, { whole, patches }] of Object.entries(tally))
  check(whole > 0 && patches > 0, `${name}: ${whole} whole results and ${patches} patches`);
check(
  stats.slowConsumers === crowd.visits.stalled,
  `${stats.slowConsumers} slow consumers, for ${crowd.visits.stalled} stalled readers`,
);
check(stats.errorsLogged === 0, `${stats.errorsLogged} errors logged`);
for (const [name, { share, bytes }] of Object.entries(GROWTH)) {
  const [middle, last] = [1, 2].map((third) =>
    median(samples.slice((third * SAMPLES) / 3, ((third + 1) * SAMPLES) / 3).map((sample) => sample[name])),
  );
  const most = middle * (1 + share) + bytes;
  check(last <= most, `${name} went from ${mib(middle)} to ${mib(last)} (at most ${mib(most)})`);
}
check(
  GAUGES.every((name) => stats[name] === 0),
  `at the end: ${GAUGES.map((name) => `${stats[name]} ${name}`).join(', ')}`,
);
