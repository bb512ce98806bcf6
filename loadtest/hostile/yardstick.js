import { scenes } from '../workloads/index.js';
import { planVisits, runVisit } from '../workloads/run.js';

/** The server's CPU time for the benchmark's 66 KB result by POST, in milliseconds. It stands for the machine's speed. */
export async function measureYardstick() {
  const [visit] = planVisits(scenes, { only: ['post-66k'], servers: ['molinillo'], runs: 1 });
  const settings = { windowMs: 1000, maxWarmUpMs: 3000, profilePath: () => undefined };
  for await (const { figures, error } of runVisit(visit, settings)) {
    if (error) throw error;
    return figures[0] / 1000;
  }
}
