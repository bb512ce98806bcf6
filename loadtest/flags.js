import { parseArgs } from 'node:util';
import { SERVER_TITLES } from './servers/index.js';
import { workloads } from './workloads/index.js';

const WORKLOADS = workloads.map(({ name }) => name);
const SERVERS = Object.keys(SERVER_TITLES);
const DEFAULT_RUNS = 3;

export const USAGE = `Usage: node loadtest/bench.js [flags]

  --only <a,b>     workloads: ${WORKLOADS.join(', ')}
  --servers <a,b>  servers: ${SERVERS.join(', ')}
  --runs <n>       alternating runs to take the median of (default: ${DEFAULT_RUNS})
  --quick          one run with short windows: it checks the answers, and its figures mean little
  --profile        profile Molinillo's measured windows (default: one run, no other server)
  --help`;

function choose(flag, list, known) {
  const names = list?.split(',') ?? known;
  const unknown = names.find((name) => !known.includes(name));
  if (unknown !== undefined) throw new Error(`--${flag} does not know "${unknown}"`);
  return [...new Set(names)];
}

export function readFlags() {
  const [string, boolean] = [{ type: 'string' }, { type: 'boolean' }];
  const { only, servers, runs, quick, profile, help } = parseArgs({
    options: { only: string, servers: string, runs: string, quick: boolean, profile: boolean, help: boolean },
  }).values;
  if (runs !== undefined && !/^[1-9]\d?$/.test(runs)) throw new Error('--runs takes a number from 1 to 99');
  return {
    only: choose('only', only, WORKLOADS),
    servers: choose('servers', servers ?? (profile ? 'molinillo' : undefined), SERVERS),
    runs: Number(runs ?? (quick || profile ? 1 : DEFAULT_RUNS)),
    windowMs: quick ? 150 : 1000,
    maxWarmUpMs: quick ? 100 : 3000,
    complete: !only && !servers && !quick && !profile && Number(runs ?? DEFAULT_RUNS) >= DEFAULT_RUNS,
    profile,
    help,
  };
}
