export const UNMATCHED = -1;

/** Myers' algorithm takes time in proportion to the edits that it finds, so it stops after this many. */
const MAX_EDITS = 64;

/** Pairs the items of a new list with those of an old one. Each step pairs only what the steps before have left. */
export class Matching {
  /** For each new item, the index of its old item, or `UNMATCHED`. */
  readonly sources: Int32Array;
  readonly #isTaken: Uint8Array;

  constructor(oldLength: number, newLength: number) {
    this.sources = new Int32Array(newLength).fill(UNMATCHED);
    this.#isTaken = new Uint8Array(oldLength);
  }

  /**
   * Pairs a longest common subsequence, if the lists differ in few edits. That tells equal items apart by their
   * neighbours, as a series of numbers that has slid by one needs.
   */
  bySequence(before: readonly string[], after: readonly string[]): void {
    // Each round has the furthest index into `before` on each diagonal, `before`'s index less `after`'s.
    const rounds: Map<number, number>[] = [new Map([[1, 0]])];
    for (let edits = 0; edits <= MAX_EDITS; edits++) {
      const round = new Map<number, number>();
      for (let diagonal = -edits; diagonal <= edits; diagonal += 2) {
        let { start: i } = stepOnto(diagonal, rounds[edits]);
        while (i < before.length && i - diagonal < after.length && before[i] === after[i - diagonal]) i++;
        round.set(diagonal, i);
        if (i >= before.length && i - diagonal >= after.length) return this.#pairBack(rounds, diagonal, i);
      }
      rounds.push(round);
    }
  }

  /** Pairs items whose identities are equal, earlier with earlier. An item whose identity is undefined is left. */
  byIdentity(ofOld: (index: number) => unknown, ofNew: (index: number) => unknown): void {
    if (!this.sources.includes(UNMATCHED)) return;
    const candidates = new Map<unknown, number[]>();
    for (let source = this.#isTaken.length - 1; source >= 0; source--) {
      const identity = this.#isTaken[source] ? undefined : ofOld(source);
      if (identity === undefined) continue;
      const indexes = candidates.get(identity) ?? [];
      indexes.push(source);
      candidates.set(identity, indexes);
    }
    for (let target = 0; target < this.sources.length && candidates.size > 0; target++) {
      const source = this.sources[target] === UNMATCHED ? candidates.get(ofNew(target))?.pop() : undefined;
      if (source !== undefined) this.#pair(source, target);
    }
  }

  #pairBack(rounds: readonly Map<number, number>[], lastDiagonal: number, lastEnd: number): void {
    let diagonal = lastDiagonal;
    let end = lastEnd;
    for (const round of rounds.toReversed()) {
      const { start, from } = stepOnto(diagonal, round);
      for (let i = start; i < end; i++) this.#pair(i, i - diagonal);
      end = round.get(from) ?? 0;
      diagonal = from;
    }
  }

  #pair(source: number, target: number): void {
    this.sources[target] = source;
    this.#isTaken[source] = 1;
  }
}

/** The furthest that one more edit gets on a diagonal: by an insertion from the one above, or a removal from the one below. */
function stepOnto(diagonal: number, round: ReadonlyMap<number, number>): { start: number; from: number } {
  const byInsertion = round.get(diagonal + 1) ?? -Infinity;
  const byRemoval = (round.get(diagonal - 1) ?? -Infinity) + 1;
  return byInsertion >= byRemoval
    ? { start: byInsertion, from: diagonal + 1 }
    : { start: byRemoval, from: diagonal - 1 };
}
