import { median } from '../statistics.js';

/** One row for each unit of each workload measured, with every server's median and samples. */
export function toRows(workloads, outcomes) {
  return workloads.flatMap((workload) => {
    const own = outcomes.filter((outcome) => outcome.workload === workload);
    const servers = workload.servers.filter((server) => own.some((outcome) => outcome.server === server));
    if (servers.length === 0) return [];
    return workload.units.map((unit, index) => {
      const cellOf = (server) => {
        const runs = own.filter((outcome) => outcome.server === server);
        // A server that once answered wrongly gets no figure.
        const error = runs.find((outcome) => outcome.error)?.error.message;
        if (error) return { error };
        const samples = runs.map(({ figures }) => figures[index]);
        return { median: median(samples), samples };
      };
      const cells = Object.fromEntries(servers.map((server) => [server, cellOf(server)]));
      return { workload: workload.name, title: workload.title, unit, cells };
    });
  });
}

export const formatFigure = (value) =>
  value.toLocaleString(
    'en-US',
    value >= 1000
      ? { maximumFractionDigits: 0 }
      : { minimumSignificantDigits: 3, maximumSignificantDigits: 3 },
  );
