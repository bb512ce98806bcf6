import type { HistoryLimits } from '../broker.js';

/** About what a store spends on a head, besides the topic's id. */
const HEAD_BYTES = 512;
/** Even a very small history keeps the heads of some two thousand topics. */
const MIN_BUDGET_BYTES = 1024 * 1024;
const SWEEP_INTERVAL_MS = 1000;

/**
 * The topics that this node has left within the history's `ttl`. The store keeps their heads so that clients can
 * resume, and a client could fill it by visiting topics. Past `maxBytes` of heads, the oldest are therefore evicted.
 */
export class IdleTopics {
  readonly #ttl: number;
  readonly #maxBytes: number;
  readonly #evict: (id: string) => void;
  /** When each id was left, oldest first. */
  readonly #leftAt = new Map<string, number>();
  #bytes = 0;
  #sweepTimer: NodeJS.Timeout | undefined;

  constructor({ ttl, maxBytes }: HistoryLimits, evict: (id: string) => void) {
    this.#ttl = ttl;
    this.#maxBytes = Math.max(maxBytes, MIN_BUDGET_BYTES);
    this.#evict = evict;
  }

  add(ids: readonly string[]): void {
    const now = performance.now();
    for (const id of ids) {
      this.delete(id);
      this.#leftAt.set(copyOf(id), now);
      this.#bytes += HEAD_BYTES + id.length;
    }
    if (this.#bytes > this.#maxBytes) this.#trim();
    this.#scheduleSweep();
  }

  delete(id: string): void {
    if (this.#leftAt.delete(id)) this.#bytes -= HEAD_BYTES + id.length;
  }

  close(): void {
    clearTimeout(this.#sweepTimer);
    this.#leftAt.clear();
  }

  #trim(): void {
    const expiredBefore = performance.now() - this.#ttl;
    for (const [id, leftAt] of this.#leftAt) {
      const hasExpired = leftAt < expiredBefore;
      if (!hasExpired && this.#bytes <= this.#maxBytes) return;
      this.delete(id);
      if (!hasExpired) this.#evict(id);
    }
  }

  #scheduleSweep(): void {
    if (this.#sweepTimer || this.#leftAt.size === 0) return;
    this.#sweepTimer = setTimeout(() => {
      this.#sweepTimer = undefined;
      this.#trim();
      this.#scheduleSweep();
    }, SWEEP_INTERVAL_MS).unref();
  }
}

/** V8 may hold an id as a slice of a client's whole document, which keeping the id would keep too. */
function copyOf(id: string): string {
  return Buffer.from(id, 'utf16le').toString('utf16le');
}
