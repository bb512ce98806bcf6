import { AsyncResource } from 'node:async_hooks';

const root = new AsyncResource('molinillo');

/** Runs `action` outside the caller's `AsyncLocalStorage` context, so that one user's never reaches another's event. */
export function detached(action: () => void): void {
  // A new resource each time, so that an `enterWith` in one event cannot stay for the next.
  root.runInAsyncScope(() => new AsyncResource('molinillo').runInAsyncScope(action));
}
