import { setTimeout as sleep } from 'node:timers/promises';
import { PARTITIONS } from './slots.js';

/** How soon after a publish this node learns what the other nodes have added. */
const MEASURE_DELAY_MS = 5000;
/** Trimming goes down to this share of the cap, so that it is not needed after every publish. */
const TRIM_TARGET = 0.95;
/** A partition that is slow to answer holds up the next round of trimming for no longer than this. */
const ROUND_TIMEOUT_MS = 250;

/** What one partition's history weighs. */
export interface HistoryUsage {
  readonly bytes: number;
  readonly oldestExpiry: number;
  /** The cap under which an event was just kept, or 0 if none was. */
  readonly maxBytes: number;
}

/** Frees about this many bytes of a partition, and passes its new usage to `record`. */
type Trim = (partition: number, bytes: number, oldestExpiry: number) => Promise<void>;

/**
 * Keeps the history of all partitions near `maxBytes`, by trimming those with the oldest events. No script can do
 * that, since a script sees one slot.
 */
export class HistoryBudget {
  readonly #trim: Trim;
  readonly #usages = new Map<number, HistoryUsage>();
  #totalBytes = 0;
  #maxBytes = 0;
  #isTrimming = false;
  #isClosed = false;
  #measureTimer: NodeJS.Timeout | undefined;

  constructor(trim: Trim) {
    this.#trim = trim;
  }

  record(partition: number, usage: HistoryUsage): void {
    this.#forget(partition);
    if (usage.bytes > 0) this.#usages.set(partition, usage);
    this.#totalBytes += usage.bytes;
    if (this.#isClosed) return;
    if (usage.maxBytes > 0) {
      this.#maxBytes = usage.maxBytes;
      this.#measureTimer ??= setTimeout(() => this.#measureAll(), MEASURE_DELAY_MS);
    }
    if (this.#totalBytes > this.#maxBytes && !this.#isTrimming) void this.#makeRoom();
  }

  close(): void {
    this.#isClosed = true;
    clearTimeout(this.#measureTimer);
  }

  get #excessBytes(): number {
    return this.#totalBytes - this.#maxBytes * TRIM_TARGET;
  }

  #forget(partition: number): void {
    this.#totalBytes -= this.#usages.get(partition)?.bytes ?? 0;
    this.#usages.delete(partition);
  }

  /** A trim of no bytes only reports the partition's usage. */
  #measureAll(): void {
    this.#measureTimer = undefined;
    for (let partition = 0; partition < PARTITIONS; partition++) {
      this.#trim(partition, 0, 0).catch(() => this.#forget(partition));
    }
  }

  /** Each round trims twice as many partitions, so a small excess costs few events and a flood is still kept up with. */
  async #makeRoom(): Promise<void> {
    this.#isTrimming = true;
    for (let count = 1; this.#excessBytes > 0 && !this.#isClosed; count *= 2) {
      const oldestFirst = [...this.#usages].sort(([, a], [, b]) => a.oldestExpiry - b.oldestExpiry);
      count = Math.min(count, Math.ceil(oldestFirst.length / 2));
      const bytesEach = Math.ceil(this.#excessBytes / count);
      const trims = oldestFirst.slice(0, count).map(([partition, { oldestExpiry }]) => {
        this.#forget(partition);
        return this.#trim(partition, bytesEach, oldestExpiry);
      });
      await Promise.race([Promise.allSettled(trims), sleep(ROUND_TIMEOUT_MS, undefined, { ref: false })]);
    }
    this.#isTrimming = false;
  }
}
