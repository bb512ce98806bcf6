// Measures CPU-bound queries on a cluster of one worker and on one of two, in alternating runs.
import { once } from 'node:events';
import { Agent, request } from 'node:http';
import { availableParallelism } from 'node:os';
import { json } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { countPrimes } from './cluster/primes.js';
import { startChild } from './process/children.js';
import { median, sum } from './statistics.js';

const PROGRAM = fileURLToPath(new URL('./cluster/server.js', import.meta.url));
/** Enough that each worker always has some, however the kernel spreads them. */
const CONNECTIONS = 32;
/** A query takes some milliseconds, so this process needs little of the cores that it shares with the workers. */
const BELOW = 50_000;
const BODY = JSON.stringify({ query: `{ primes(below: ${BELOW}) worker }` });
const PRIMES = countPrimes(BELOW);

const USAGE = `Usage: node loadtest/cluster.js [flags]

  --engine <name>  uws or node (default: uws)
  --runs <n>       alternating runs to take the median of (default: 3)
  --seconds <n>    of each measurement, after a warm-up of a third of that (default: 3)
  --help`;

const { engine, runs, seconds, help } = parseArgs({
  options: {
    engine: { type: 'string', default: 'uws' },
    runs: { type: 'string', default: '3' },
    seconds: { type: 'string', default: '3' },
    help: { type: 'boolean' },
  },
}).values;
if (help || !['uws', 'node'].includes(engine) || ![runs, seconds].every((flag) => /^[1-9]\d?$/.test(flag))) {
  console.log(USAGE);
  process.exit(help ? 0 : 2);
}

/** Gives the process id of the worker that answered. */
async function ask(url, agent) {
  const headers = { 'content-type': 'application/json' };
  const [response] = await once(request(url, { method: 'POST', headers, agent }).end(BODY), 'response');
  const result = await json(response);
  if (result.data?.primes !== PRIMES) throw new Error(`A wrong answer: ${JSON.stringify(result)}`);
  return result.data.worker;
}

async function load(url, agent, ms) {
  const answersByWorker = new Map();
  const start = performance.now();
  async function keepAsking() {
    while (performance.now() - start < ms) {
      const worker = await ask(url, agent);
      answersByWorker.set(worker, (answersByWorker.get(worker) ?? 0) + 1);
    }
  }
  await Promise.all(Array.from({ length: CONNECTIONS }, keepAsking));
  const shares = [...answersByWorker.values()];
  return { shares, rate: (sum(shares) * 1000) / (performance.now() - start) };
}

async function measure(workers) {
  const primary = startChild(process.execPath, [PROGRAM, engine, String(workers)], {
    stdio: ['ignore', 'inherit', 'inherit', 'ipc'],
  });
  const exited = once(primary, 'exit');
  const [url] = await Promise.race([once(primary, 'message'), exited]);
  if (typeof url !== 'string') throw new Error('The cluster did not start');

  const agent = new Agent({ keepAlive: true });
  await load(url, agent, (seconds * 1000) / 3);
  const { rate, shares } = await load(url, agent, seconds * 1000);
  agent.destroy();
  primary.kill('SIGTERM');
  await exited;
  console.log(`workers: ${workers}  ${rate.toFixed(0)} queries/s  answers by worker: ${shares.join(', ')}`);
  return rate;
}

const [ofOne, ofTwo] = [[], []];
for (let run = 0; run < runs; run++) {
  ofOne.push(await measure(1));
  ofTwo.push(await measure(2));
}
const [one, two] = [median(ofOne), median(ofTwo)];
console.log(
  `\n${engine}, Node.js ${process.versions.node}, ${availableParallelism()} cores: ${one.toFixed(0)} queries/s ` +
    `with one worker and ${two.toFixed(0)} with two, which is ${(two / one).toFixed(2)} times as many`,
);
