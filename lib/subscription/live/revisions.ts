import { LRUCache } from 'lru-cache';
import { diff, type ItemKeys } from '../../../protocol/patch-diff.js';
import { Revision } from '../../../protocol/patch-messages.js';
import type { Payload } from '../../../protocol/payload.js';
import type { CachedResult, LiveResultCache } from './result-cache.js';

const MAX_PATCH_CACHE_BYTES = 8 * 1024 * 1024;
const BYTES_PER_PATCH = 256;
/** A revision keeps its bytes, the index of their containers, and the keys of its lists' items. */
const BYTES_KEPT_PER_BYTE = 1.5;
const BYTES_PER_REVISION = 1024;

/** A result that some clients have, and that their next patch is made from. */
export class Base implements CachedResult {
  holders = 0;

  constructor(
    readonly digest: string,
    /** Undefined once it has been evicted. Its clients then get a whole result. */
    public revision: Revision | undefined,
  ) {}

  evict(): void {
    this.revision = undefined;
  }
}

/** A server's bases, and the patches between them. Equal results are one base, whoever made them. */
export class Revisions {
  readonly #bases = new Map<string, Base>();
  /** By the digests of the two results. `operations` is undefined if the whole result is shorter. */
  readonly #patches = new LRUCache<string, { readonly operations: string | undefined }>({
    maxSize: MAX_PATCH_CACHE_BYTES,
    sizeCalculation: ({ operations = '' }) => BYTES_PER_PATCH + operations.length,
  });
  /** A group's members ask for one patch one after another, and this spares each of them a key and a look-up. */
  #latest:
    { readonly from: string; readonly to: string; readonly operations: string | undefined } | undefined;

  constructor(private readonly cache: LiveResultCache) {}

  /** The caller must `release` the base. `earlier` is the base that the caller had before. */
  hold(
    digest: string,
    result: Payload,
    itemKeys: () => ItemKeys | undefined,
    earlier: Base | undefined,
  ): { base: Base; revision: Revision } {
    const base = this.#bases.get(digest) ?? new Base(digest, undefined);
    const revision = base.revision ?? new Revision(result, itemKeys(), earlier?.revision);
    if (base.revision === undefined) {
      base.revision = revision;
      this.#bases.set(digest, base);
      this.cache.keep(base, BYTES_PER_REVISION + Math.ceil(result.json.length * BYTES_KEPT_PER_BYTE));
    }
    base.holders++;
    return { base, revision };
  }

  release(base: Base): void {
    base.holders--;
    if (base.holders > 0) return;
    this.#bases.delete(base.digest);
    this.cache.release(base);
  }

  /** Made once for all who go from the one base to the other. Undefined if a whole result must be sent. */
  operationsBetween(from: Base, to: Base): string | undefined {
    if (!from.revision?.hasData || !to.revision?.hasData) return undefined;
    if (this.#latest?.from === from.digest && this.#latest.to === to.digest) return this.#latest.operations;
    const key = from.digest + to.digest;
    const known = this.#patches.get(key);
    const operations = known ? known.operations : diff(from.revision, to.revision);
    if (!known) this.#patches.set(key, { operations });
    this.#latest = { from: from.digest, to: to.digest, operations };
    return operations;
  }
}
