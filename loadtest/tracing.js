// Measures what `tracing` costs, with the workloads and the method of bench.js.
import { divideCores } from './process/cores.js';
import { describeEnvironment } from './report/environment.js';
import { formatFigure } from './report/results.js';
import { median } from './statistics.js';
import { workloads } from './workloads/index.js';
import { planVisits, runVisit } from './workloads/run.js';

const WORKLOADS = ['query-socket', 'post-resolvers', 'fanout-unshared'];
const COLUMNS = {
  molinillo: 'Off',
  'molinillo-unsampled': 'On, not sampled',
  'molinillo-traced': 'On',
  'molinillo-resolvers': 'With `resolvers`',
};
const RUNS = 3;

const only = process.argv.length > 2 ? process.argv.slice(2) : WORKLOADS;
if (!only.every((name) => WORKLOADS.includes(name))) {
  console.log(`Usage: node loadtest/tracing.js [${WORKLOADS.join('] [')}]`);
  process.exit(only.includes('--help') ? 0 : 2);
}

const servers = Object.keys(COLUMNS);
const settings = { core: divideCores(), windowMs: 400, maxWarmUpMs: 1000, profilePath() {} };
const printRow = (...cells) => console.log(`| ${cells.join(' | ')} |`);

async function measure(workload) {
  const costs = Object.fromEntries(servers.map((server) => [server, []]));
  for (const visit of planVisits([{ workloads: [{ ...workload, servers }] }], {
    only,
    servers,
    runs: RUNS,
  })) {
    for await (const { server, figures, error } of runVisit(visit, settings)) {
      if (error) throw error;
      costs[server].push(figures[0]);
    }
  }
  return servers.map((server) => formatFigure(median(costs[server])));
}

const { node, hardware, date } = describeEnvironment();
console.log(`Server CPU time. Node.js ${node}; ${hardware}; ${date}\n`);
printRow('Workload', ...Object.values(COLUMNS));
printRow('---', ...servers.map(() => '--:'));
for (const workload of workloads.filter(({ name }) => only.includes(name)))
  printRow(`${workload.title}, ${workload.units[0]}`, ...(await measure(workload)));
