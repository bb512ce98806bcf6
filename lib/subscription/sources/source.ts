import type { Payload } from '../../../protocol/payload.js';
import type { User } from '../../auth/user.js';
import type { Operation } from '../../pipeline/operation.js';
import type { Occasion } from '../../pubsub/trigger.js';
import type { Place } from '../../pubsub/topic-readers.js';
import type { Filter, Reading } from '../../pubsub/source.js';
import type { MaybePromise } from '../../support/maybe-promise.js';
import type { Preloadable } from '../../support/slices.js';

/** Brings a subscription its events, one at a time and in order. */
export interface Feed {
  /** Undefined for an iterable that is not our own. */
  readonly place: Place | undefined;
  start(): void;
  /** The subscriber goes on under other rights, so the state that it was shown may no longer be its own. */
  rightsChanged(): void;
  close(): void;
}

/** How an occasion is delivered that is no ordinary event. */
export interface Manner {
  /** The filter to ask in place of the subscriber's own. It is looked up again if the rights change meanwhile. */
  filter(reading: Reading): Filter | undefined;
  /** Changes the result, or releases it and gives nothing. */
  shape?(payload: Payload): Payload | undefined;
}

/** What a feed sees of its subscription. */
export interface Subscriber extends Required<Preloadable> {
  readonly operation: Operation;
  readonly user: User | null;
  /** As the `subscribe` resolver gave it for the present rights. */
  readonly reading: Reading;
  /** Stands for all who share its results; undefined if nobody may. */
  readonly group: object | undefined;
  /** The feed will miss nothing from here on. Does nothing the second time. */
  goLive(): void;
  /** Says whether a result was sent. What it throws or rejects with must go to `fail`. */
  deliver(occasion: Occasion, cursor: string | undefined, manner?: Manner): MaybePromise<boolean>;
  /** Asks the filter alone. */
  wants(occasion: Occasion): MaybePromise<boolean>;
  /** Runs the application's code in a clean async context, under the time-out. */
  call<T>(action: () => MaybePromise<T>): MaybePromise<T>;
  /** As `call`, with a new context of the subscriber's. */
  withContext<T>(use: (context: unknown) => MaybePromise<T>): MaybePromise<T>;
  /** Ends the subscription with an error of its root field. */
  fail(error: unknown): void;
}
