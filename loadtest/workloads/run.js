import { Stage } from './stage.js';
import { Turns } from './turns.js';

const TIMEOUT_MS = 180_000;

function withTimeout(promise) {
  let timer;
  const timeout = new Promise((_, reject) => {
    timer = setTimeout(
      reject,
      TIMEOUT_MS,
      new Error(`Not finished in ${TIMEOUT_MS} ms; an answer may be lost`),
    );
  });
  return Promise.race([promise, timeout]).finally(() => clearTimeout(timer));
}

/** Lists the visits. Each is one run of one scene, by the servers that are up together for it. */
export function planVisits(scenes, { only, servers, runs }) {
  const visits = [];
  for (let run = 1; run <= runs; run++) {
    // Turning the order round keeps a drift of the machine from favouring one end.
    const order = run % 2 === 1 ? servers : servers.toReversed();
    for (const { setup = {}, workloads, alone } of scenes) {
      for (const together of alone ? order.map((server) => [server]) : [order]) {
        const rounds = workloads
          .map((workload) => ({
            workload,
            servers: together.filter((name) => workload.servers.includes(name)),
          }))
          .filter((round) => only.includes(round.workload.name) && round.servers.length > 0);
        if (rounds.length > 0) visits.push({ run, setup, rounds });
      }
    }
  }
  return visits;
}

/** Yields `{ run, server, workload }` for each server and workload, with its `figures` or its `error`. */
export async function* runVisit({ run, setup, rounds }, settings) {
  const stages = new Map();
  const turns = new Turns();

  async function measure(server, workload) {
    const known = stages.get(server);
    const stage = known ?? new Stage(server, settings, turns);
    stages.set(server, stage);
    try {
      if (!known) await withTimeout(stage.start(setup));
      stage.profilePath = settings.profilePath(server, workload);
      return { figures: await withTimeout(workload.run(stage)), profile: stage.profilePath };
    } catch (error) {
      // The next workload must not inherit a broken server.
      stages.delete(server);
      await stage.stop();
      return { error };
    }
  }

  try {
    for (const { workload, servers } of rounds) {
      const results = await Promise.all(servers.map((server) => turns.take(() => measure(server, workload))));
      yield* results.map((result, index) => ({ run, server: servers[index], workload, ...result }));
    }
  } finally {
    await Promise.all([...stages.values()].map((stage) => stage.stop()));
  }
}
