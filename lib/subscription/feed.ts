import type { User } from '../auth/user.js';
import type { Operation } from '../pipeline/operation.js';
import type { Source } from '../realtime/source.js';
import type { Slot } from '../realtime/topic.js';
import type { MaybePromise } from '../support/maybe-promise.js';

/** Brings a subscription its events, one at a time and in order. */
export interface Feed {
  /** Undefined for an iterable that is not our own. */
  readonly topic: string | undefined;
  reads(source: Source): boolean;
  start(): void;
  close(): void;
}

/** What a feed sees of its subscription. */
export interface Subscriber {
  readonly operation: Operation;
  readonly user: User | null;
  /** The feed will miss nothing from here on. */
  goLive(): void;
  /** Says whether a result was sent. What it throws or rejects with must go to `fail`. */
  deliver(event: unknown, slot: Slot | undefined, cursor: string | undefined): MaybePromise<boolean>;
  newContext(): MaybePromise<unknown>;
  /** Ends the subscription with an error of its root field. */
  fail(error: unknown): void;
}
