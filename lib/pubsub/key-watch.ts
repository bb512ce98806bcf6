import { type Key, KeySet, MAX_KEYS, tooManyKeys } from '../support/keys.js';
import type { MemoryAccount } from './hub.js';
import type { Invalidation, Invalidations, KeyWatcher } from './invalidations.js';

/** Keeps one set of keys in the index, and charges its memory. */
export class KeyWatch implements KeyWatcher {
  #keys: KeySet | undefined;
  #chargedBytes = 0;

  constructor(
    private readonly invalidations: Invalidations,
    private readonly account: MemoryAccount,
    readonly onInvalidated: (invalidation: Invalidation) => void,
    readonly guardsAccess = false,
  ) {}

  get keys(): KeySet | undefined {
    return this.#keys;
  }

  /**
   * Watches `keys`, which nobody may change afterwards, in place of the earlier ones. They were found by work that
   * began at `since`, so an invalidation after that time counts at once. Gives the bytes that this has added.
   */
  replace(keys: KeySet | undefined, since: number): number {
    this.invalidations.index.replace(this, this.#keys, keys);
    this.#keys = keys;
    if (keys && keys.size > 0) this.#catchUp(since, (key) => keys.matches(key));
    return this.#charge();
  }

  /** As `replace`, for keys that the application gives to `dependsOn`. Throws for a wrong key. */
  addGiven(given: readonly unknown[], since: number): number {
    const added = new KeySet();
    for (const text of given) added.addGiven(text);
    if ((this.#keys?.size ?? 0) + added.size > MAX_KEYS) throw tooManyKeys();
    return this.add(added, since);
  }

  /** As `replace`, but the earlier keys stay. They must be this watch's alone, since they are changed. */
  add(added: KeySet, since: number): number {
    const keys = this.#keys ?? new KeySet();
    this.#keys = keys;
    for (const [family, ids] of added.families) {
      for (const id of ids) {
        const key = { family, id: keys.isFull ? undefined : id };
        if (keys.families.get(family)?.has(key.id)) continue;
        keys.add(family, key.id);
        this.invalidations.index.add(this, key);
      }
    }
    if (added.size > 0) this.#catchUp(since, (key) => added.matches(key));
    return this.#charge();
  }

  close(): void {
    this.replace(undefined, 0);
  }

  #catchUp(since: number, matches: (key: Key) => boolean): void {
    const missed = this.invalidations.findSince(since, matches);
    if (missed) this.onInvalidated(missed);
  }

  #charge(): number {
    const addedBytes = (this.#keys?.bytes ?? 0) - this.#chargedBytes;
    this.#chargedBytes += addedBytes;
    this.account.charge(addedBytes);
    return addedBytes;
  }
}
