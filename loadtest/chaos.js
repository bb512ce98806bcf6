// Runs nodes, clients and Redis or Postgres on loopback under seeded faults, and checks what each client heard.
import { randomInt } from 'node:crypto';
import { parseArgs } from 'node:util';
import { postgresDirectory } from '../test/support/postgres-server.js';
import { KINDS } from './chaos/redis.js';
import { run } from './chaos/run.js';
import { Tally } from './chaos/tally.js';
import { redisVersion } from './process/redis.js';

const ROUND_LIMIT = 180_000;
const USAGE = `Usage: npm run chaos -- [flags]

  --faults <n>   how many, divided among the kinds of Redis (default: 60)
  --seed <n>     the same seed gives the same faults, though not the same timing (default: a random one)
  --redis <a,b>  ${Object.keys(KINDS).join(', ')} (default: all)
  --postgres     run on PostgreSQL in place of Redis, with transactions and live queries
  --verbose      print what the nodes log
  --help`;

function readFlags() {
  const { faults, seed, redis, postgres, verbose, help } = parseArgs({
    options: {
      faults: { type: 'string', default: '60' },
      seed: { type: 'string', default: String(randomInt(1e6)) },
      redis: { type: 'string', default: Object.keys(KINDS).join() },
      postgres: { type: 'boolean' },
      verbose: { type: 'boolean' },
      help: { type: 'boolean' },
    },
  }).values;
  if (!/^[1-9]\d{0,4}$/.test(faults)) throw new Error('--faults takes a number from 1 to 99999');
  if (!/^\d+$/.test(seed)) throw new Error('--seed takes a whole number');
  const kinds = [...new Set(redis.split(','))];
  const unknown = kinds.find((kind) => !Object.hasOwn(KINDS, kind));
  if (unknown !== undefined) throw new Error(`--redis does not know "${unknown}"`);
  if (postgres && !postgresDirectory) throw new Error('PostgreSQL is not installed');
  if (!help && !postgres && !redisVersion()) throw new Error('redis-server is not on PATH');
  return { faults: Number(faults), seed, kinds: postgres ? ['postgres'] : kinds, verbose, help };
}

let flags;
try {
  flags = readFlags();
} catch (error) {
  console.error(`${error.message}\n\n${USAGE}`);
  process.exit(2);
}
const { faults, seed, kinds, verbose, help } = flags;
if (help) {
  console.log(USAGE);
  process.exit(0);
}

const tally = new Tally();
const storeFlag = kinds.includes('postgres') ? '--postgres' : `--redis ${kinds}`;
const command = `npm run chaos -- --seed ${seed} --faults ${faults} ${storeFlag}`;
const seconds = () => `${(performance.now() / 1000).toFixed(0)} s`;

/** Exiting also ends every process that the run started. */
function finish(failure) {
  if (failure) tally.find('unexpected', failure);
  tally.print();
  console.log(`\n${tally.hasFindings ? 'FAILED' : 'Passed'} after ${seconds()}: ${command}`);
  process.exit(tally.hasFindings ? 1 : 0);
}

console.log(command);
const limit = setTimeout(finish, ROUND_LIMIT, `a round took over ${ROUND_LIMIT / 1000} s`);
try {
  for (const [i, kind] of kinds.entries()) {
    const share = Math.ceil((faults - i) / kinds.length);
    const onRound = (round) => {
      limit.refresh();
      console.log(
        `${seconds().padStart(6)}  ${kind}: ${round.map(({ name, where }) => `${name} (${where})`).join(', ')}`,
      );
    };
    if (share > 0 && !tally.hasFindings) await run(kind, share, { seed, verbose, tally, onRound });
  }
  finish();
} catch (error) {
  finish(`the run could not go on: ${error.stack}`);
}
