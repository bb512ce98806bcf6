import type { Payload } from '../../../protocol/payload.js';
import type { LiveCause } from '../../api/live.js';
import { now } from '../../pubsub/clock.js';
import { Trigger } from '../../pubsub/trigger.js';
import type { MaybePromise } from '../../support/maybe-promise.js';
import type { CachedResult, LiveResultCache } from './result-cache.js';

/** A reason to execute again, and when it came, by the logical clock. */
export interface Change {
  readonly at: number;
  readonly cause: LiveCause;
  readonly key?: string | undefined;
}

export const NO_CHANGE: Change = { at: 0, cause: 'start' };

export function later(a: Change, b: Change = NO_CHANGE): Change {
  return b.at > a.at ? b : a;
}

/** One execution of a live query or field, for a group or for one subscriber. */
export class LiveTrigger extends Trigger implements CachedResult {
  /** The result shows every change up to this time of the logical clock. Until it starts, it will show them all. */
  version = Infinity;
  /** The throttle and `maxAge` count from here. */
  startedAt = Infinity;
  hasErrors = false;
  isSuperseded = false;

  constructor(private readonly results: LiveResultCache) {
    super('change');
  }

  override get isShared(): boolean {
    return true;
  }

  /** Gives the execution a parent that shows the present state. Only the first call counts. */
  pin(readParent: () => unknown): void {
    if (this.version !== Infinity) return;
    this.event = readParent();
    this.version = now();
    this.startedAt = performance.now();
  }

  run(execute: () => MaybePromise<Payload>): MaybePromise<Payload> {
    if (this.version !== Infinity) return execute();
    this.version = now();
    try {
      return execute();
    } finally {
      // Only now, or the time that a compile takes before the first resolver would come off the next wait.
      this.startedAt = performance.now();
    }
  }

  evict(): void {
    this.clearCache();
  }

  protected override charge(bytes: number): void {
    if (!this.isSuperseded) this.results.keep(this, bytes);
  }
}
