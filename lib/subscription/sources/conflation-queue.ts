import type { Occasion } from '../../pubsub/trigger.js';
import type { Reading } from '../../pubsub/source.js';
import { type ListNode, LinkedList } from '../../support/linked-list.js';
import type { Bookmark } from './cursor-tracker.js';

export interface Waiting {
  readonly occasion: Occasion;
  /** Which of the subscriber's topics it is from, and its offset there. */
  readonly index: number;
  readonly offset: number;
  readonly bookmark: Bookmark | undefined;
  readonly key: unknown;
  /** Under which its filter passed it. */
  readonly reading: Reading;
  readonly bytes: number;
  readonly since: number;
}

/**
 * The events that wait for one `latest` reader, in the order they came. Once it is behind, an event replaces the one
 * of its topic and key. They leave in rounds, or a busy key would be pushed to the back for ever.
 */
export class WaitingRoom {
  isBehind = false;
  bytes = 0;
  /** The round that is being sent. Nothing in it is replaced. */
  #leaving = new LinkedList<Waiting>();
  #arriving = new LinkedList<Waiting>();
  /** By topic and key, those of `#arriving`. Kept only while it is behind. */
  #byKey: Map<unknown, ListNode<Waiting>>[] = [];

  get size(): number {
    return this.#leaving.size + this.#arriving.size;
  }

  /** How many different keys are known to wait. */
  get keys(): number {
    return this.isBehind ? this.#arriving.size : 0;
  }

  get oldest(): Waiting | undefined {
    return this.#leaving.first ?? this.#arriving.first;
  }

  add(waiting: Waiting): void {
    const listNode = this.#arriving.add(waiting);
    this.bytes += waiting.bytes;
    if (!this.isBehind) return;
    const keys = (this.#byKey[waiting.index] ??= new Map());
    const replaced = keys.get(waiting.key);
    keys.set(waiting.key, listNode);
    replaced?.remove();
    this.bytes -= replaced?.item.bytes ?? 0;
  }

  take(): Waiting {
    if (this.#leaving.size === 0) {
      [this.#leaving, this.#arriving] = [this.#arriving, this.#leaving];
      this.#byKey = [];
    }
    const waiting = this.#leaving.shift()!;
    this.bytes -= waiting.bytes;
    if (this.size === 0) this.isBehind = false;
    return waiting;
  }

  fallBehind(): void {
    if (this.isBehind) return;
    const all = [...this.#leaving, ...this.#arriving];
    this.clear();
    this.isBehind = all.length > 0;
    for (const waiting of all) this.add(waiting);
  }

  clear(): void {
    this.#leaving = new LinkedList();
    this.#arriving = new LinkedList();
    this.#byKey = [];
    this.bytes = 0;
    this.isBehind = false;
  }
}
