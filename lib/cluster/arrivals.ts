/** A summary of when some events reached the store. It outlasts the events, and its size does not grow with them. */
export interface Arrivals {
  readonly latestAt: number;
  /** The id of the node that published the latest event. */
  readonly latestBy: number;
  /** The latest arrival from any other node than that. */
  readonly runnerUpAt: number;
}

export const NO_ARRIVALS = oneArrival(-1, -Infinity);

export function oneArrival(by: number, at: number): Arrivals {
  return { latestAt: at, latestBy: by, runnerUpAt: -Infinity };
}

/** When the latest event arrived that `node` did not publish. */
export function latestFromOthers(arrivals: Arrivals, node: number): number {
  return arrivals.latestBy === node ? arrivals.runnerUpAt : arrivals.latestAt;
}

export function mergeArrivals(a: Arrivals, b: Arrivals): Arrivals {
  const { latestAt, latestBy } = a.latestAt > b.latestAt ? a : b;
  const runnerUpAt = Math.max(latestFromOthers(a, latestBy), latestFromOthers(b, latestBy));
  return { latestAt, latestBy, runnerUpAt };
}
