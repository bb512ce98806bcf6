import { UNMATCHED } from './patch-matching.js';

/** Each index is in the list as the edits before it have left it. `target` is an added item's index in the new list. */
export type ListEdit =
  | { readonly op: 'remove'; readonly index: number }
  | { readonly op: 'add'; readonly index: number; readonly target: number }
  | { readonly op: 'move'; readonly index: number; readonly from: number };

/** The fewest edits that put the old items in their new order, in O(n log n). `sources` is a `Matching`'s. */
export function listEdits(oldLength: number, sources: Int32Array): ListEdit[] {
  const edits: ListEdit[] = [];
  const isKept = new Uint8Array(oldLength);
  for (const source of sources) if (source !== UNMATCHED) isKept[source] = 1;
  for (let index = oldLength - 1; index >= 0; index--)
    if (!isKept[index]) edits.push({ op: 'remove', index });

  // Every place that an item leaves or reaches is a slot in one row. An index is the count of filled slots before it.
  const staying = longestIncreasing(sources);
  const slots = new Slots(oldLength + sources.length);
  const oldSlots = new Int32Array(oldLength);
  const arrivals: { readonly target: number; readonly slot: number }[] = [];
  let nextSlot = 0;
  let nextSource = 0;
  const layOutOldItems = (until: number): void => {
    for (; nextSource < until; nextSource++) {
      oldSlots[nextSource] = nextSlot;
      slots.change(nextSlot, isKept[nextSource]);
      nextSlot++;
    }
  };
  const reserveSlot = (target: number): void => {
    arrivals.push({ target, slot: nextSlot });
    nextSlot++;
  };
  for (const [target, source] of sources.entries()) {
    if (staying[target]) layOutOldItems(source + 1);
    else reserveSlot(target);
  }
  layOutOldItems(oldLength);

  for (const { target, slot } of arrivals) {
    const source = sources[target];
    if (source === UNMATCHED) {
      edits.push({ op: 'add', index: slots.filledBefore(slot), target });
    } else {
      const from = slots.filledBefore(oldSlots[source]);
      slots.change(oldSlots[source], -1);
      edits.push({ op: 'move', index: slots.filledBefore(slot), from });
    }
    slots.change(slot, 1);
  }
  return edits;
}

/** Marks a longest run of matched items that are in their old order already. Those need not move. */
function longestIncreasing(sources: Int32Array): Uint8Array {
  /** By length, the run whose last source is the least. Each is named by the target at which it ends. */
  const runEnds: number[] = [];
  const previous = new Int32Array(sources.length);
  for (const [target, source] of sources.entries()) {
    if (source === UNMATCHED) continue;
    let low = 0;
    let high = runEnds.length;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (sources[runEnds[middle]] < source) low = middle + 1;
      else high = middle;
    }
    previous[target] = low > 0 ? runEnds[low - 1] : UNMATCHED;
    runEnds[low] = target;
  }
  const staying = new Uint8Array(sources.length);
  for (let target = runEnds.at(-1) ?? UNMATCHED; target !== UNMATCHED; target = previous[target])
    staying[target] = 1;
  return staying;
}

/** A Fenwick tree that counts filled slots. */
class Slots {
  readonly #sums: Int32Array;

  constructor(size: number) {
    this.#sums = new Int32Array(size + 1);
  }

  change(slot: number, by: number): void {
    for (let i = slot + 1; i < this.#sums.length; i += i & -i) this.#sums[i] += by;
  }

  filledBefore(slot: number): number {
    let count = 0;
    for (let i = slot; i > 0; i -= i & -i) count += this.#sums[i];
    return count;
  }
}
