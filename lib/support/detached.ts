import { AsyncResource } from 'node:async_hooks';

// `AsyncLocalStorage.enterWith` leaves its store on whatever is running, and one callback of ours serves many users.
// So the application's code always starts on a resource of its own.

/** The stores of `AsyncLocalStorage` at one moment. */
export type AsyncContext = AsyncResource;

type Slots = Record<symbol, unknown>;

const BOOKKEEPING = new Set(['async_id_symbol', 'trigger_async_id_symbol', 'destroyed']);
/** From Node.js 24 on, a resource holds all stores in one map under this name. */
const FRAME = 'context_frame';

const CLEAN = currentContext();
// This module may have been loaded on demand, in the middle of somebody's request.
for (const key of storeKeys(CLEAN)) (CLEAN as unknown as Slots)[key] = undefined;

/** False on a Node.js that keeps a resource's state in private fields. */
const HEIRS_WORK = ((): boolean => {
  try {
    return heirOfClean().runInAsyncScope(() => true);
  } catch {
    return false;
  }
})();

export function currentContext(): AsyncContext {
  return new AsyncResource('molinillo');
}

/** Runs `action` with the stores of `origin`, or with none. What it enters stays with it. */
export function detached<T>(action: () => T, origin?: AsyncContext): T {
  if (origin === undefined && HEIRS_WORK) return heirOfClean().runInAsyncScope(action);
  return (origin ?? CLEAN).runInAsyncScope(runInChild<T>, undefined, action);
}

/** It takes no store from what is running, so it saves the scope that a new resource has to be made in. */
function heirOfClean(): AsyncContext {
  return Object.create(CLEAN) as AsyncContext;
}

function runInChild<T>(action: () => T): T {
  return currentContext().runInAsyncScope(action);
}

/** The store of every `AsyncLocalStorage` that has one here. Node.js has no call that lists them. */
export function activeStores(): unknown[] {
  const probe = currentContext();
  const stores = [];
  for (const key of storeKeys(probe)) {
    const held = (probe as unknown as Slots)[key];
    if (held === undefined) continue;
    if (key.description === FRAME) stores.push(...(held as Map<unknown, unknown>).values());
    else stores.push(held);
  }
  return stores;
}

function storeKeys(context: AsyncContext): symbol[] {
  return Object.getOwnPropertySymbols(context).filter((key) => !BOOKKEEPING.has(key.description!));
}
