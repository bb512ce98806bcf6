import { setTimeout as sleep } from 'node:timers/promises';
import type { Usage } from '../store.js';
import { PARTITIONS } from './slots.js';

/** How soon after a publish this node learns what the others have added. */
const CENSUS_INTERVAL = 5000;
/** Trimming goes a little further than it must, so that it is not needed after every publish. */
const SLACK = 0.05;
/** A partition that is slow to answer holds the others up for no longer. */
const ROUND_WAIT = 250;

/** Frees about this many bytes of a partition, unless its oldest event is newer than `oldest`. It answers by `note`. */
type Trim = (partition: number, bytes: number, oldest: number) => Promise<void>;

/** Holds the history of all partitions near `maxBytes`, which no script can do, by trimming those with the oldest events. */
export class Budget {
  readonly #trim: Trim;
  readonly #usages = new Map<number, Usage>();
  #total = 0;
  #cap = 0;
  #isTrimming = false;
  #isClosed = false;
  #censusTimer: NodeJS.Timeout | undefined;

  constructor(trim: Trim) {
    this.#trim = trim;
  }

  note(partition: number, usage: Usage): void {
    this.#forget(partition);
    if (usage.bytes > 0) this.#usages.set(partition, usage);
    this.#total += usage.bytes;
    if (this.#isClosed) return;
    if (usage.cap > 0) {
      this.#cap = usage.cap;
      this.#censusTimer ??= setTimeout(() => this.#takeCensus(), CENSUS_INTERVAL);
    }
    if (this.#total > this.#cap && !this.#isTrimming) void this.#makeRoom();
  }

  close(): void {
    this.#isClosed = true;
    clearTimeout(this.#censusTimer);
  }

  #forget(partition: number): void {
    this.#total -= this.#usages.get(partition)?.bytes ?? 0;
    this.#usages.delete(partition);
  }

  #takeCensus(): void {
    this.#censusTimer = undefined;
    for (let partition = 0; partition < PARTITIONS; partition++) {
      this.#trim(partition, 0, 0).catch(() => this.#forget(partition));
    }
  }

  /** Each round asks twice as many partitions: a small excess costs few events, and a flood is still kept up with. */
  async #makeRoom(): Promise<void> {
    this.#isTrimming = true;
    for (let width = 1; this.#total > this.#cap * (1 - SLACK) && !this.#isClosed; width *= 2) {
      const byAge = [...this.#usages].sort(([, a], [, b]) => a.oldest - b.oldest);
      width = Math.min(width, Math.ceil(byAge.length / 2));
      const share = Math.ceil((this.#total - this.#cap * (1 - SLACK)) / width);
      const trims = byAge.slice(0, width).map(([partition, { oldest }]) => {
        this.#forget(partition);
        return this.#trim(partition, share, oldest);
      });
      await Promise.race([Promise.allSettled(trims), sleep(ROUND_WAIT, undefined, { ref: false })]);
    }
    this.#isTrimming = false;
  }
}
