// A logical clock for this process. It puts events, changes and executions in order, whatever their topics.

let time = 0;

export function now(): number {
  return time;
}

/** Gives a time that is later than every time before it. */
export function tick(): number {
  time++;
  return time;
}
