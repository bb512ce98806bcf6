import { LRUCache } from 'lru-cache';
import type { MemoryAccount } from '../../pubsub/hub.js';

/** How much of `maxSubscriptionBytes` the cache may take, and how much it may take with no such limit. */
const SHARE_OF_BUDGET = 0.25;
const MAX_BYTES = 1024 * 1024 * 1024;

/** Something that holds a result which can be made again. */
export interface CachedResult {
  evict(): void;
}

/** The live results that are kept for members who have yet to take them. The least recent goes first. */
export class LiveResultCache {
  readonly #sizes: LRUCache<CachedResult, number>;

  constructor(
    private readonly budget: MemoryAccount,
    maxSubscriptionBytes: number,
  ) {
    this.#sizes = new LRUCache({
      maxSize: Math.ceil(Math.min(maxSubscriptionBytes * SHARE_OF_BUDGET, MAX_BYTES)),
      sizeCalculation: (bytes) => bytes,
      dispose: (bytes, result, reason) => {
        budget.charge(-bytes);
        if (reason === 'evict') result.evict();
      },
    });
  }

  /** A result that is larger than the whole cache pushes all others out, and stays until the next one comes. */
  keep(result: CachedResult, bytes: number): void {
    const size = Math.min(bytes, this.#sizes.maxSize);
    this.#sizes.delete(result);
    this.#sizes.set(result, size);
    this.budget.charge(size);
  }

  release(result: CachedResult): void {
    this.#sizes.delete(result);
  }
}
