import { LRUCache } from 'lru-cache';

/** Apollo's interface for a cache. `ttl` is in seconds. */
export interface KeyValueCache {
  get(key: string): Promise<string | undefined>;
  set(key: string, value: string, options?: { ttl?: number | null }): Promise<void>;
  delete(key: string): Promise<boolean | void>;
}

const MAX_CACHED_CHARACTERS = 30 * 2 ** 20;
/** Charged for each entry, so that tiny entries are bounded too. */
const ENTRY_OVERHEAD = 128;

/** What plugins get as `cache` if the application gives none. */
export function memoryCache(maxSize = MAX_CACHED_CHARACTERS): KeyValueCache {
  const entries = new LRUCache<string, string>({
    maxSize,
    sizeCalculation: (value, key) => key.length + String(value).length + ENTRY_OVERHEAD,
  });
  return {
    get: async (key) => entries.get(key),
    async set(key, value, options) {
      entries.set(key, value, { ttl: Math.ceil((options?.ttl ?? 0) * 1000) });
    },
    delete: async (key) => entries.delete(key),
  };
}

interface CacheHint {
  maxAge?: number | undefined;
  scope?: 'PUBLIC' | 'PRIVATE' | undefined;
}

/** A request's `overallCachePolicy`, which Apollo Server makes and does not export. */
export class CachePolicy implements CacheHint {
  maxAge: CacheHint['maxAge'];
  scope: CacheHint['scope'];

  /** Takes from the hint only what makes the policy stricter. */
  restrict({ maxAge, scope }: CacheHint): void {
    if (maxAge !== undefined) this.maxAge = Math.min(maxAge, this.maxAge ?? Infinity);
    if (this.scope !== 'PRIVATE') this.scope = scope ?? this.scope;
  }

  replace({ maxAge, scope }: CacheHint): void {
    this.maxAge = maxAge ?? this.maxAge;
    this.scope = scope ?? this.scope;
  }

  policyIfCacheable(): CacheHint | null {
    return this.maxAge ? { maxAge: this.maxAge, scope: this.scope ?? 'PUBLIC' } : null;
  }
}
