import { detached } from './detached.js';

/** Long work that can stop between its steps. */
export interface SlicedTask {
  /** Works until it is done, and returns true, or until `isOver` says so. Must not throw. */
  work(isOver: () => boolean): boolean;
}

/** How long other clients wait for one slice, in milliseconds. */
const SLICE = 2;
/** How many clients a chore serves between two looks at the clock. */
export const CLIENTS_PER_BLOCK = 32;

export interface Preloadable {
  /** Reads from each object that serving it will touch, and changes nothing. The number means nothing. */
  preload?(): number;
}

/** Where the reads end up, so that V8 does not leave them out. */
const preloaded = new Int32Array(1);

/**
 * Each client is a chain of objects, and thousands do not fit the processor's caches. Served one by one, they wait for
 * each link in turn; in this loop the waits overlap.
 */
export function preload(block: readonly Preloadable[]): void {
  for (const item of block) preloaded[0] += item.preload?.() ?? 0;
}

/** Does chores in order, and gives the event loop back every few milliseconds. One that is not done goes last. */
export class Slices {
  readonly #chores = new Set<SlicedTask>();
  #scheduled = false;

  /** `soon` says when the first slice begins. */
  constructor(private readonly soon: (run: () => void) => unknown) {}

  add(chore: SlicedTask): void {
    this.#chores.add(chore);
    if (this.#scheduled) return;
    this.#scheduled = true;
    detached(() => this.soon(this.#slice));
  }

  /** Does all that is waiting now. */
  finish(): void {
    detached(() => this.#work(() => false));
  }

  readonly #slice = (): void => {
    const end = performance.now() + SLICE;
    this.#work(() => performance.now() >= end);
    this.#scheduled = this.#chores.size > 0;
    if (this.#scheduled) detached(() => setImmediate(this.#slice));
  };

  #work(isOver: () => boolean): void {
    let done = 0;
    for (const chore of this.#chores) {
      this.#chores.delete(chore);
      const isDone = chore.work(isOver);
      if (!isDone) this.#chores.add(chore);
      if ((!isDone || ++done % CLIENTS_PER_BLOCK === 0) && isOver()) return;
    }
  }
}
