import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { constants } from 'node:os';

const running = new Set();

process.on('exit', () => running.forEach((child) => child.kill('SIGKILL')));
// A signal's default action would skip the handler above.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
  process.on(signal, () => process.exit(128 + constants.signals[signal]));
}

/** Starts a child that ends when this process does, on one core if `core` is given. */
export function startChild(command, args, { core, ...options }) {
  const child =
    core === undefined
      ? spawn(command, args, options)
      : spawn('taskset', ['-c', String(core), command, ...args], options);
  child.once('spawn', () => running.add(child));
  child.once('exit', () => running.delete(child));
  return child;
}

export async function stopChild(child) {
  if (!running.has(child)) return;
  child.kill('SIGKILL');
  await once(child, 'exit');
}
