import { spawnSync } from 'node:child_process';

function allowedCores() {
  const { status, stdout } = spawnSync('taskset', ['-pc', String(process.pid)], { encoding: 'utf8' });
  if (status !== 0) return [];
  // Such as "pid 7's current affinity list: 0,2-5". The ends of the ranges are enough.
  return stdout.split(':').at(-1).split(/[,-]/).map(Number);
}

/** Pins this process to one core and returns another for servers, or nothing where that cannot be done. */
export function divideCores() {
  const cores = allowedCores();
  if (cores.length < 2) return undefined;
  spawnSync('taskset', ['-apc', String(cores[0]), String(process.pid)]);
  return cores.at(-1);
}
