import { detached } from '../../support/detached.js';

let due: (() => void)[] = [];

/**
 * Runs `action`, which must not throw, once this turn of the event loop has read all its sockets. Under load,
 * requests that run back to back find their code and data in the processor's caches.
 */
export function atEndOfTurn(action: () => void): void {
  if (due.push(action) === 1) detached(() => setImmediate(runDue));
}

function runDue(): void {
  const actions = due;
  due = [];
  for (const action of actions) action();
}
