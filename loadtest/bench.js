import { once } from 'node:events';
import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { USAGE, readFlags } from './flags.js';
import { startChild } from './process/children.js';
import { divideCores } from './process/cores.js';
import { installPeers } from './process/install.js';
import { toChart } from './report/chart.js';
import { describeEnvironment } from './report/environment.js';
import { toMarkdown } from './report/markdown.js';
import { summarizeProfile } from './report/profile.js';
import { toRatios } from './report/ratios.js';
import { formatFigure, toRows } from './report/results.js';
import { scenes, workloads } from './workloads/index.js';
import { planVisits, runVisit } from './workloads/run.js';

const RESULTS = join(import.meta.dirname, 'results');
const BUILD = join(import.meta.dirname, '../dist/lib/index.js');
const NODE = `node${parseInt(process.versions.node)}`;

function refuse(message) {
  console.error(message);
  process.exit(2);
}

function flagsOrUsage() {
  try {
    return readFlags();
  } catch (error) {
    refuse(`${error.message}\n\n${USAGE}`);
  }
}

function showProgress({ run, server, workload, figures, error }, done, total) {
  const result = error
    ? `FAILED: ${error.message}`
    : workload.units.map((unit, index) => `${formatFigure(figures[index]).padStart(7)} ${unit}`).join(' ');
  const clock = `${Math.round(process.uptime())} s`.padStart(5);
  const count = `${done}/${total}`.padStart(7);
  console.log(`${count} ${clock}  run ${run}  ${workload.name.padEnd(16)}${server.padEnd(15)}${result}`);
}

async function measure(visits, settings) {
  const total = visits.flatMap(({ rounds }) => rounds.flatMap(({ servers }) => servers)).length;
  const outcomes = [];
  for (const visit of visits) {
    for await (const outcome of runVisit(visit, settings)) {
      showProgress(outcome, outcomes.push(outcome), total);
      if (outcome.profile)
        console.log(`\n${relative('.', outcome.profile)}\n${summarizeProfile(outcome.profile)}\n`);
    }
  }
  return outcomes;
}

function writeReport(report, name) {
  const files = {
    md: toMarkdown(report),
    json: `${JSON.stringify(report, null, 2)}\n`,
    svg: toChart(report),
  };
  const base = join(RESULTS, name);
  for (const [extension, content] of Object.entries(files)) writeFileSync(`${base}.${extension}`, content);
  console.log(`\n${files.md}\nWritten to ${relative('.', base)}.{${Object.keys(files)}}`);
}

async function main({ only, servers, runs, windowMs, maxWarmUpMs, complete, profile }) {
  const environment = describeEnvironment();
  const runnable = scenes.filter(({ setup }) => !setup?.redis || environment.versions.redis);
  if (runnable.length < scenes.length)
    console.log('redis-server is not installed, so its workload is left out');
  const visits = planVisits(runnable, { only, servers, runs });
  if (visits.length === 0) refuse('None of these servers runs any of these workloads');

  mkdirSync(RESULTS, { recursive: true });
  const core = divideCores();
  const profilePath = (server, workload) =>
    profile && server === 'molinillo' && !workload.idle
      ? join(RESULTS, `${NODE}-${workload.name}.cpuprofile`)
      : undefined;
  const outcomes = await measure(visits, { core, windowMs, maxWarmUpMs, profilePath });

  const rows = toRows(workloads, outcomes);
  const method = { runs, windowMs, pinned: core !== undefined };
  // A trial must not overwrite the figures of a complete run.
  writeReport({ environment, method, rows, ratios: toRatios(rows) }, complete ? NODE : `${NODE}-partial`);
  // Only a wrong or missing answer is a failure.
  if (outcomes.some(({ error }) => error)) process.exitCode = 1;
}

/** Runs workloads that have no peer to compare with. They need both cores, so they run before any core is reserved. */
async function measureAlone(script, nodeFlags = []) {
  const quick = process.argv.includes('--quick') ? ['--quick'] : [];
  const args = [...nodeFlags, join(import.meta.dirname, script), ...quick];
  const [status] = await once(startChild(process.execPath, args, { stdio: 'inherit' }), 'exit');
  if (status !== 0) process.exitCode = 1;
}

const flags = flagsOrUsage();
if (flags.help) {
  console.log(USAGE);
} else {
  if (flags.servers.includes('molinillo') && !existsSync(BUILD))
    refuse('Build Molinillo first: npm run build');
  installPeers();
  const isNarrowed =
    flags.only.length < workloads.length || flags.profile || !flags.servers.includes('molinillo');
  if (!isNarrowed) {
    await measureAlone('postgres/bench.js', ['--import', 'tsx']);
    await measureAlone('live.js');
  }
  await main(flags);
}
