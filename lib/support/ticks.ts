import { CLIENTS_PER_BLOCK, type SlicedTask, preload, type Preloadable, Slices } from './slices.js';

interface Due extends Preloadable {
  endTick(): void;
}

/** What all outboxes together may hold for the end of a tick. */
const MAX_HELD_BYTES = 16 * 1024 * 1024;

/** The outboxes that have something to write at the end of this tick. Thousands of them take several turns. */
class Ticks implements SlicedTask {
  readonly #slices = new Slices(setImmediate);
  readonly #due: Due[] = [];
  #next = 0;
  #heldBytes = 0;

  add(outbox: Due): void {
    if (this.#due.push(outbox) === 1) this.#slices.add(this);
  }

  /** A new result waits. Past the bound, the tick ends early. */
  hold(bytes: number): void {
    this.#heldBytes += bytes;
    if (this.#heldBytes > MAX_HELD_BYTES) this.#slices.finish();
  }

  work(isOver: () => boolean): boolean {
    const due = this.#due;
    do {
      preload(due.slice(this.#next, this.#next + CLIENTS_PER_BLOCK));
      for (let left = CLIENTS_PER_BLOCK; left > 0 && this.#next < due.length; left--)
        due[this.#next++].endTick();
    } while (this.#next < due.length && !isOver());
    // Under steady load the end is never reached.
    if (this.#next * 2 >= due.length) this.#next -= due.splice(0, this.#next).length;
    if (due.length === 0) this.#heldBytes = 0;
    return due.length === 0;
  }
}

export const ticks = new Ticks();
