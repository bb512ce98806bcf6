import { setImmediate as nextTurn } from 'node:timers/promises';
import type { ResponsePath } from 'graphql';
import { returnIterator } from './dropped.js';
import type { Execution } from './execution.js';
import { locate } from './field-error.js';
import type { Shape } from './plan.js';

/** An iterator that never really waits would keep timers, and so the time-out, from running. */
const ITEMS_PER_TURN = 1024;

export type WriteItem = (
  x: Execution,
  shape: Shape,
  item: unknown,
  list: ResponsePath,
  index: number,
) => void;

export function isAsyncIterable(value: unknown): value is AsyncIterable<unknown> {
  return typeof (value as Partial<AsyncIterable<unknown>> | null)?.[Symbol.asyncIterator] === 'function';
}

/** Writes each item as it comes. The iterator is returned as soon as the list is not wanted, even while it waits. */
export function writeAsyncList(
  x: Execution,
  shape: Shape,
  items: AsyncIterable<unknown>,
  path: ResponsePath,
  writeItem: WriteItem,
): void {
  const iterator = items[Symbol.asyncIterator]();
  x.writer.byte(0x5b);
  const list = x.openList(path);
  x.writer.byte(0x5d);
  let reading = true;

  function stop(): void {
    if (!reading) return;
    reading = false;
    returnIterator(iterator);
    // A part must not settle in the pass that has made it.
    queueMicrotask(() => x.closeList(list));
  }

  async function read(): Promise<void> {
    for (let index = 0; reading; index++) {
      const { done, value } = (await iterator.next()) as { done?: boolean; value: unknown };
      if (!reading) return x.drop(shape.item!, value);
      if (done) {
        reading = false;
        return x.closeList(list);
      }
      x.addItem(list, shape.item!, (item) => writeItem(x, shape.item!, item, path, index), value);
      if (index % ITEMS_PER_TURN === ITEMS_PER_TURN - 1) await nextTurn();
    }
  }

  list.onUnwanted = stop;
  // Only after this pass does the list know what it lies in.
  queueMicrotask(() => (x.abandoned || list.doomed) && stop());
  read().catch((error: unknown) => reading && x.closeList(list, locate(error, shape.field.nodes, path)));
}
