export type MaybePromise<T> = T | PromiseLike<T>;

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  // Asking a primitive for `then` would go the long way, through its wrapper's prototypes.
  if (typeof value !== 'object' && typeof value !== 'function') return false;
  return typeof (value as { then?: unknown } | null)?.then === 'function';
}

/** `then`, but synchronous until a promise really appears. */
export function andThen<T, U>(value: MaybePromise<T>, next: (value: T) => MaybePromise<U>): MaybePromise<U> {
  return isThenable(value) ? Promise.resolve(value).then(next) : next(value);
}

/** Runs `action`, and hands what it throws or rejects with to `recover`. */
export function attempt<T>(
  action: () => MaybePromise<T>,
  recover: (error: unknown) => MaybePromise<T>,
): MaybePromise<T> {
  try {
    const value = action();
    return isThenable(value) ? Promise.resolve(value).then(undefined, recover) : value;
  } catch (error) {
    return recover(error);
  }
}

/** Visits the items in order, each after the one before has settled. */
export function inOrder<T>(items: readonly T[], visit: (item: T) => unknown, start = 0): MaybePromise<void> {
  for (let i = start; i < items.length; i++) {
    const pending = visit(items[i]);
    if (isThenable(pending)) return Promise.resolve(pending).then(() => inOrder(items, visit, i + 1));
  }
}

export function ignore(): void {}

export interface Deferred {
  readonly promise: Promise<void>;
  readonly resolve: () => void;
}

export function deferred(): Deferred {
  let resolve!: () => void;
  const promise = new Promise<void>((settle) => (resolve = settle));
  return { promise, resolve };
}
