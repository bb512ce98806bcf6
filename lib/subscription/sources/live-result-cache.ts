import { LRUCache } from 'lru-cache';
import { Occasion } from '../../pubsub/trigger.js';
import { now } from '../../pubsub/topic-log.js';

/** What the current results of all groups may weigh together. One that is let go is made again for the next joiner. */
const MAX_KEPT_BYTES = 64 * 1024 * 1024;

/** One execution of a `live` field, for a group or for one subscriber. */
export interface Round {
  readonly occasion: Occasion;
  /** It shows every change up to this moment, by `now`. */
  readonly version: number;
  /** The throttle counts from here. */
  startedAt: number;
  /** Its result has errors, which may pass, so it is not current for a joiner. */
  failed: boolean;
}

/** The latest round of each group, and of each subscriber that has none. */
export class Rounds {
  readonly #latest = new WeakMap<object, Round>();
  readonly #kept = new LRUCache<Occasion, number>({
    maxSize: MAX_KEPT_BYTES,
    sizeCalculation: (bytes) => bytes,
    dispose: (_, occasion, reason) => reason === 'evict' && occasion.forget(),
  });

  latestOf(owner: object): Round | undefined {
    return this.#latest.get(owner);
  }

  begin(owner: object): Round {
    this.end(owner);
    const add = (bytes: number): unknown =>
      this.#latest.get(owner) === round && this.#kept.set(round.occasion, bytes);
    const occasion = new Occasion(undefined, undefined, { add }, true);
    const round: Round = { occasion, version: now(), startedAt: performance.now(), failed: false };
    this.#latest.set(owner, round);
    return round;
  }

  end(owner: object): void {
    const round = this.#latest.get(owner);
    if (round) this.#kept.delete(round.occasion);
    this.#latest.delete(owner);
  }
}
