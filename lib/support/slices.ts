import { detached } from './detached.js';

/** Long work that can stop between its steps. */
export interface Chore {
  /** Works until it is done, and returns true, or until `isOver` says so. Must not throw. */
  work(isOver: () => boolean): boolean;
}

/** How long other clients wait for one slice, in milliseconds. */
const SLICE = 2;
/** Reading the clock costs as much as a few cheap steps. */
const STEPS_PER_LOOK = 32;

/** Does chores in order, and gives the event loop back every few milliseconds. One that is not done goes last. */
export class Slices {
  readonly #chores = new Set<Chore>();
  #scheduled = false;

  /** `soon` says when the first slice begins. */
  constructor(private readonly soon: (run: () => void) => unknown) {}

  add(chore: Chore): void {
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
    let steps = 0;
    let over = false;
    this.#work(() => (over ||= ++steps % STEPS_PER_LOOK === 0 && performance.now() >= end));
    this.#scheduled = this.#chores.size > 0;
    if (this.#scheduled) detached(() => setImmediate(this.#slice));
  };

  #work(isOver: () => boolean): void {
    for (const chore of this.#chores) {
      this.#chores.delete(chore);
      if (!chore.work(isOver)) this.#chores.add(chore);
      if (isOver()) return;
    }
  }
}
