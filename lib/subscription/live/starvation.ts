import { type Deferred, deferred } from '../../support/maybe-promise.js';

/** A live query is starved once answers have overtaken it this often in a row, and for this long. */
const MIN_OVERTAKES = 2;
const MIN_STARVED_MS = 200;
/** The first answer that waits for a starved query waits this long at most. Each further one waits twice as long. */
const FIRST_WAIT_MS = 500;

/** Notices when the answers to a socket's mutations keep making a live query's results too old to send. */
export class Starvation {
  readonly #since = performance.now();
  #overtakes = 0;
  #waits = 0;
  #ended: Deferred | undefined;

  countOvertake(): void {
    this.#overtakes++;
    if (this.#ended) this.#waits++;
  }

  /** What an answer should wait for; undefined if the query is not starved yet. */
  wait(throttle: number): { readonly result: Promise<void>; readonly waitMs: number } | undefined {
    const starvedFor = performance.now() - this.#since;
    if (this.#overtakes < MIN_OVERTAKES || starvedFor < MIN_STARVED_MS + throttle) return undefined;
    this.#ended ??= deferred();
    return { result: this.#ended.promise, waitMs: FIRST_WAIT_MS * 2 ** this.#waits };
  }

  end(): void {
    this.#ended?.resolve();
  }
}
