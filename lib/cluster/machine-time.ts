/** Each process counts `performance.now()` from its own start, but all read the same clock through `hrtime`. */
const ORIGIN = Math.max(measureOrigin(), measureOrigin(), measureOrigin());

/** A pause between the two readings makes the result too low, so the highest of a few is the best. */
function measureOrigin(): number {
  return Number(process.hrtime.bigint()) / 1e6 - performance.now();
}

/** Turns a `performance.now()` into milliseconds that every process of this machine agrees on. */
export function machineTime(processTime: number): number {
  return ORIGIN + processTime;
}
