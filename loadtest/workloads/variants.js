import { divideCores } from '../process/cores.js';
import { describeEnvironment } from '../report/environment.js';
import { formatFigure } from '../report/results.js';
import { median } from '../statistics.js';
import { workloads } from './index.js';
import { planVisits, runVisit } from './run.js';

const RUNS = 3;

const printRow = (...cells) => console.log(`| ${cells.join(' | ')} |`);

/** Prints a table of the named workloads, or of those on the command line. `columns` has a title for each server. */
export async function compareVariants(script, names, columns) {
  const only = process.argv.length > 2 ? process.argv.slice(2) : names;
  if (!only.every((name) => names.includes(name))) {
    console.log(`Usage: node ${script} [${names.join('] [')}]`);
    process.exit(only.includes('--help') ? 0 : 2);
  }

  const servers = Object.keys(columns);
  const settings = { core: divideCores(), windowMs: 400, maxWarmUpMs: 1000, profilePath() {} };
  const { node, hardware, date } = describeEnvironment();
  console.log(`Server CPU time. Node.js ${node}; ${hardware}; ${date}\n`);
  printRow('Workload', ...Object.values(columns));
  printRow('---', ...servers.map(() => '--:'));
  for (const workload of workloads.filter(({ name }) => only.includes(name)))
    printRow(`${workload.title}, ${workload.units[0]}`, ...(await measure(workload, servers, settings)));
}

async function measure(workload, servers, settings) {
  const costs = Object.fromEntries(servers.map((server) => [server, []]));
  const scenes = [{ workloads: [{ ...workload, servers }] }];
  for (const visit of planVisits(scenes, { only: [workload.name], servers, runs: RUNS })) {
    for await (const { server, figures, error } of runVisit(visit, settings)) {
      if (error) throw error;
      costs[server].push(figures[0]);
    }
  }
  return servers.map((server) => formatFigure(median(costs[server])));
}
