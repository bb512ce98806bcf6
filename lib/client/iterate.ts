import type { Sink } from 'graphql-ws/client';

/** Subscribes at once, and keeps the results until they are read. An error comes after those before it. */
export function iterate<T>(subscribe: (sink: Sink<T>) => () => void): AsyncIterableIterator<T> {
  let unread: T[] = [];
  let ending: { error?: unknown } | undefined;
  let wake = (): void => {};
  const end = (how: { error?: unknown }): void => {
    ending ??= how;
    wake();
  };
  const unsubscribe = subscribe({
    next(result) {
      unread.push(result);
      wake();
    },
    error: (error) => end({ error }),
    complete: () => end({}),
  });

  async function* read(): AsyncGenerator<T> {
    while (unread.length > 0 || !ending) {
      if (unread.length === 0) await new Promise<void>((resolve) => (wake = resolve));
      const batch = unread;
      unread = [];
      yield* batch;
    }
    if ('error' in ending) throw ending.error;
  }
  const reader = read();

  // A generator's own return() would queue behind a next() that is waiting for an event.
  const stop = (how: { error?: unknown }): Promise<IteratorResult<T>> => {
    end(how);
    unsubscribe();
    return reader.return(undefined);
  };
  return {
    next: () => reader.next(),
    return: () => stop({}),
    throw: (error: unknown) => stop({ error }),
    [Symbol.asyncIterator]() {
      return this;
    },
  };
}
