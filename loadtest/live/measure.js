import { mkdirSync } from 'node:fs';
import { join, relative } from 'node:path';
import { summarizeProfile } from '../report/profile.js';
import { median } from '../statistics.js';

const RESULTS = join(import.meta.dirname, '../results');
const WARM_UP_STEPS = 30;

/** Repeats `step` for one round. A step starts when the last has been delivered, so the server never joins two. */
async function runRound({ scene, step, unitsPerStep = 1 }, roundMs) {
  const waits = [];
  const receivedBefore = { ...scene.received };
  const cpuBefore = await scene.server.call('cpuMicroseconds');
  const deadline = performance.now() + roundMs;
  do {
    const start = performance.now();
    await step();
    waits.push(performance.now() - start);
  } while (performance.now() < deadline);
  const cpu = (await scene.server.call('cpuMicroseconds')) - cpuBefore;
  const messages = scene.received.messages - receivedBefore.messages;
  return {
    cpu: cpu / waits.length / unitsPerStep,
    bytes: messages === 0 ? 0 : (scene.received.bytes - receivedBefore.bytes) / messages,
    wait: median(waits),
  };
}

/** Code is optimized after a number of calls, which a slow workload or a slow machine takes longer to reach. */
async function warmUp({ step }, { minWarmUpMs, maxWarmUpMs }) {
  const start = performance.now();
  for (let steps = 1; ; steps++) {
    await step();
    if (performance.now() - start >= (steps < WARM_UP_STEPS ? maxWarmUpMs : minWarmUpMs)) return;
  }
}

async function showProfile(workload, roundMs) {
  const path = join(RESULTS, `live-${workload.name.replaceAll(/\W+/g, '-')}.cpuprofile`);
  mkdirSync(RESULTS, { recursive: true });
  await workload.scene.server.call('startProfile');
  await runRound(workload, roundMs);
  await workload.scene.server.call('stopProfile', path);
  console.log(`\n${relative('.', path)}\n${summarizeProfile(path)}`);
}

/**
 * Warms the workloads up, and lets them take turns. Resolves to the medians of each one's rounds: `cpu` in
 * microseconds for a unit, `bytes` for a message, and `wait` in milliseconds for a step.
 */
export async function measure(workloads, settings) {
  const { rounds, roundMs, profile } = settings;
  for (const workload of workloads) await warmUp(workload, settings);
  const samples = workloads.map(() => []);
  for (let round = 0; round < rounds; round++) {
    for (const [index, workload] of workloads.entries())
      samples[index].push(await runRound(workload, roundMs));
  }
  if (profile) for (const workload of workloads) await showProfile(workload, rounds * roundMs);
  return samples.map((results, index) => {
    const medianOf = (figure) => median(results.map((result) => result[figure]));
    return { ...workloads[index], cpu: medianOf('cpu'), bytes: medianOf('bytes'), wait: medianOf('wait') };
  });
}

export const ratio = (row, base, baseName) => `${(row.cpu / base.cpu).toFixed(2)} × ${baseName}`;

export function printTable(title, header, rows) {
  const lines = [header, ...rows];
  const widths = header.map((_, column) => Math.max(...lines.map((line) => line[column].length)));
  const isText = (column) => column === 0 || column === header.length - 1;
  const pad = (cell, column) =>
    isText(column) ? cell.padEnd(widths[column]) : cell.padStart(widths[column]);
  console.log(`\n${title}\n`);
  for (const line of lines) console.log(`  ${line.map(pad).join('   ')}`.trimEnd());
}
