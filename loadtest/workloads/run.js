import { Stage } from './stage.js';

const TIMEOUT_MS = 60_000;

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

/** Lists the visits, each one server's turn at one scene. Servers that are compared run close in time. */
export function planVisits(scenes, { only, servers, runs }) {
  const visits = [];
  for (let run = 1; run <= runs; run++) {
    // Turning the order round keeps a drift of the machine from favouring one end.
    const order = run % 2 === 1 ? servers : servers.toReversed();
    for (const { setup = {}, workloads } of scenes) {
      for (const server of order) {
        const chosen = workloads.filter((each) => only.includes(each.name) && each.servers.includes(server));
        if (chosen.length > 0) visits.push({ run, server, setup, workloads: chosen });
      }
    }
  }
  return visits;
}

/** Yields `{ run, server, workload }` for each workload, with its `figures` or its `error`. */
export async function* runVisit({ run, server, setup, workloads }, settings) {
  let stage;
  try {
    for (const workload of workloads) {
      const outcome = { run, server, workload };
      try {
        if (!stage) await withTimeout((stage = new Stage(server, settings)).start(setup));
        stage.profilePath = settings.profilePath(server, workload);
        outcome.figures = await withTimeout(workload.run(stage));
        outcome.profile = stage.profilePath;
      } catch (error) {
        outcome.error = error;
        // The next workload must not inherit a broken server.
        await stage.stop();
        stage = undefined;
      }
      yield outcome;
    }
  } finally {
    await stage?.stop();
  }
}
