import type { LiveCause } from '../../api/live.js';
import { tick } from '../../pubsub/clock.js';
import type { KeyWatch } from '../../pubsub/key-watch.js';
import { setBoundedTimeout } from '../../support/deadlines.js';
import { detached } from '../../support/detached.js';
import { KeySet } from '../../support/keys.js';
import { RetryTimer } from '../../support/retry-timer.js';
import { type SlicedTask, Slices } from '../../support/slices.js';
import type { LiveRuntime } from './runtime.js';
import { type Change, later, NO_CHANGE } from './trigger.js';

export interface Watcher {
  wake(): void;
}

/** Watchers are woken outside the call of `invalidate`, since waking one may run its filter. */
const wakings = new Slices(queueMicrotask);

/** All that puts a result out of date, its topics aside: its keys, the retry after a fault, and the poll. */
export class Dependencies implements SlicedTask {
  lastChange = NO_CHANGE;
  /** When the poll last fell due, by the logical clock. */
  polledAt = 0;
  /** The subscribers that show the result. */
  readonly watchers = new Set<Watcher>();
  readonly #keyWatch: KeyWatch | undefined;
  #retry: RetryTimer | undefined;
  #poll: NodeJS.Timeout | undefined;
  #version = -1;
  /** Set if there was no room for the result's keys. */
  #refusal: { readonly error: unknown } | undefined;
  #hasFailed = false;
  #isClosed = false;

  constructor(private readonly runtime: LiveRuntime) {
    this.#keyWatch = runtime.newKeyWatch(({ key }) => this.#change(key === undefined ? 'gap' : 'key', key));
  }

  /**
   * Takes up the result of an execution that began at `version`, once however many members report it. Throws if its
   * keys do not fit under `maxSubscriptionBytes`. A partial execution adds its keys to those that are watched.
   */
  update(version: number, keys: KeySet | undefined, hasFailed: boolean, isPartial = false): void {
    if (version > this.#version && !this.#isClosed) {
      this.#version = version;
      this.#watchKeys(hasFailed && !isPartial ? union(this.#keyWatch?.keys, keys) : keys, isPartial);
      this.#setRetry(hasFailed);
      if (!isPartial) this.#setPoll();
    }
    if (this.#refusal) throw this.#refusal.error;
  }

  get keys(): KeySet | undefined {
    return this.#keyWatch?.keys;
  }

  get keyCount(): number {
    return this.#keyWatch?.keys?.size ?? 0;
  }

  work(): true {
    for (const watcher of this.watchers) watcher.wake();
    return true;
  }

  close(): void {
    this.#isClosed = true;
    this.#keyWatch?.close();
    this.#retry?.cancel();
    clearTimeout(this.#poll);
  }

  #change(cause: LiveCause, key?: string): void {
    this.lastChange = { at: tick(), cause, key } satisfies Change;
    if (cause === 'poll') this.polledAt = this.lastChange.at;
    wakings.add(this);
  }

  #watchKeys(keys: KeySet | undefined, isPartial: boolean): void {
    this.#refusal = undefined;
    const watch = this.#keyWatch;
    if (watch === undefined || (isPartial && !keys?.size)) return;
    const addedBytes =
      isPartial && keys ? watch.add(keys, this.#version) : watch.replace(keys, this.#version);
    try {
      if (addedBytes > 0) this.runtime.budget.checkRoom(addedBytes, 'keys');
    } catch (error) {
      this.#refusal = { error };
      watch.close();
      // Nothing watches this result now, so no later subscriber may take it.
      this.#change('retry');
    }
  }

  #setRetry(hasFailed: boolean): void {
    if (this.#hasFailed && !hasFailed) {
      // A joiner may have caused this execution, and the other members still show the error.
      this.lastChange = later(this.lastChange, { at: this.#version, cause: 'retry' });
      wakings.add(this);
    }
    this.#hasFailed = hasFailed;
    if (!hasFailed) return this.#retry?.reset();
    this.#retry ??= new RetryTimer(() => this.#change('retry'));
    this.#retry.schedule();
  }

  #setPoll(): void {
    const interval = this.runtime.queries?.poll;
    if (interval === undefined) return;
    clearTimeout(this.#poll);
    this.#poll = detached(() => setBoundedTimeout(() => this.#change('poll'), interval));
  }
}

/** A failed execution may not have reached all that it depends on, so it keeps the earlier keys too. */
export function union(a: KeySet | undefined, b: KeySet | undefined): KeySet | undefined {
  if (!a?.size || !b?.size) return b?.size ? b : a;
  const keys = new KeySet();
  keys.addAll(a);
  keys.addAll(b);
  return keys;
}
