import type { Broker } from '../broker/broker.js';
import { type Key, KeySet, MAX_KEY_LENGTH, parseKey } from '../support/keys.js';
import { tick } from './clock.js';
import { type InternalListener, InternalTopic } from './internal-topic.js';
import { INVALIDATIONS_TOPIC, readInvalidation } from './invalidation-message.js';
import { KeyIndex } from './key-index.js';

/** An execution that runs while more keys than this are invalidated counts as out of date, whatever its keys are. */
const RECENT_KEYS = 16_384;

export interface Invalidation {
  /** Undefined if invalidations may have been missed, which counts for all keys. */
  readonly key: string | undefined;
}

export interface KeyWatcher {
  /** Whether it is told of a gap at its start too, and not only at its end. */
  readonly guardsAccess: boolean;
  /** Must not throw, and must run none of the application's code, since it is called from within `invalidate`. */
  onInvalidated(invalidation: Invalidation): void;
}

interface RecentKey extends Key, Invalidation {
  /** By the logical clock. */
  readonly heardAt: number;
}

const GAP: Invalidation = { key: undefined };

/** Hears the invalidations of all nodes, and tells those on this node that depend on their keys. */
export class Invalidations implements InternalListener {
  readonly index = new KeyIndex<KeyWatcher>();
  readonly #topic: InternalTopic;
  /** A ring of the latest keys, for executions that learn their keys only as they run. */
  readonly #recent: RecentKey[] = [];
  #heard = 0;
  /** What was invalidated up to this time of the logical clock is not known. */
  #unknownUntil = 0;

  constructor(broker: Broker) {
    this.#topic = new InternalTopic(broker, INVALIDATIONS_TOPIC, this);
    this.#topic.join();
  }

  get isUnreachable(): boolean {
    return this.#topic.state === 'unreachable';
  }

  /** The latest invalidation after `time` for which `matches` is true. */
  findSince(time: number, matches: (key: Key) => boolean): Invalidation | undefined {
    if (time < this.#unknownUntil) return GAP;
    for (let i = this.#heard - 1; i >= this.#heard - this.#recent.length; i--) {
      const recent = this.#recent[i % RECENT_KEYS];
      if (recent.heardAt <= time) break;
      if (matches(recent)) return recent;
    }
    return undefined;
  }

  /** Every key that was invalidated after `time`; undefined if that is not known. */
  keysSince(time: number): KeySet | undefined {
    const keys = new KeySet();
    const gap = this.findSince(time, ({ family, id }) => {
      keys.add(family, id);
      return false;
    });
    return gap ? undefined : keys;
  }

  close(): void {
    this.#topic.close();
  }

  onJoined(): void {
    this.#unknownUntil = tick();
    for (const watcher of this.index.allWatchers()) watcher.onInvalidated(GAP);
  }

  onGap(): void {
    this.#unknownUntil = tick();
    for (const watcher of this.index.allWatchers()) if (watcher.guardsAccess) watcher.onInvalidated(GAP);
  }

  onEvent(message: unknown): void {
    const keys = readInvalidation(message);
    if (keys === undefined) return this.onJoined();
    const heardAt = tick();
    for (const whole of keys) {
      // SQL may write a longer key, on which a result can depend only through its family.
      const key = whole.length > MAX_KEY_LENGTH ? structuredClone(whole.slice(0, MAX_KEY_LENGTH + 1)) : whole;
      const recent = { key, ...parseKey(key), heardAt };
      this.#remember(recent);
      for (const watcher of this.index.watchersOf(recent)) watcher.onInvalidated(recent);
    }
  }

  #remember(key: RecentKey): void {
    const slot = this.#heard % RECENT_KEYS;
    if (this.#heard >= RECENT_KEYS)
      this.#unknownUntil = Math.max(this.#unknownUntil, this.#recent[slot].heardAt);
    this.#recent[slot] = key;
    this.#heard++;
  }
}
