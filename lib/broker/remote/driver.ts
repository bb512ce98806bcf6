// What a remote store gives to `RemoteBroker`. The store numbers and keeps events. Its live delivery may lose, repeat
// or reorder them, since the broker compares offsets and fills each gap from the history.

import type { HistoryLimits, TopicHead } from '../broker.js';
import type { DecodedEvent } from './event-codec.js';
import type { Warn } from './warnings.js';

/** Starts connecting and returns at once. It runs outside the caller's async context, and calls no `events` itself. */
export type OpenDriver = (context: DriverContext) => Driver;

export interface DriverContext {
  /** Undefined when this node has history off. */
  readonly history: HistoryLimits | undefined;
  /** The `performance.now()` from which control messages are meant for this node. */
  readonly openedAt: number;
  readonly events: DriverEvents;
  /** Logs each message at most once a second. */
  readonly warn: Warn;
  /** Logs each message once in the broker's life. */
  readonly warnOnce: Warn;
}

export interface Driver {
  /** False while any topic cannot be published to or heard. */
  readonly healthy: boolean;
  /** The store's name for a topic. Every string has an id of its own, also one with U+0000 or a lone surrogate. */
  topicId(topic: string): string;
  /** Always gives the same object for the same id. A store that is not sharded has one partition. */
  partitionOf(id: string): Partition;
  /**
   * Sends a control message to every node that is open. Each gets it at least once, also after an outage, and before
   * any event that was published later.
   */
  broadcast(message: Buffer): Promise<void>;
  /** Replaces `decodeEvent`, for a store that also takes events in an encoding of its own. It never throws. */
  decode?(payload: Buffer): DecodedEvent | undefined;
  /** Rejects the calls that still wait, and leaves nothing that keeps the process alive. */
  close(): Promise<void> | void;
}

/**
 * Topics that live and fail together. The store applies the calls that change it in the order they were
 * made, and none twice. A call that cannot reach the store rejects with `StoreUnavailableError`; any other rejection
 * means that the store refused. Every call settles in bounded time.
 */
export interface Partition {
  /** Set while `append` would fail at once. Unset during the wait for the first connection. */
  readonly outage: Error | undefined;
  /** True if each `append` waits for the one before, so that the next batch may as well grow meanwhile. */
  readonly isSerial: boolean;
  /**
   * Gives each event the next offset of its topic, keeps it for as long as any listening node's history asks, and
   * sends it to the nodes that listen. Events may enter the store in other ways too, such as a caller's transaction.
   */
  append(batch: readonly Publication[]): Promise<void>;
  /** Once this resolves, the topics' new events go to `events.event`, until `leave` or a reported end. */
  listen(ids: readonly string[]): Promise<void>;
  /**
   * Takes or extends this node's lease on each topic, and gives the current heads. A head lasts while it has a lease,
   * and for the history's `ttl` after. A topic whose head is gone, or may have been set back, gets a new epoch.
   */
  renew(ids: readonly string[]): Promise<TopicHead[]>;
  /**
   * As `renew`, but gives each head as it stood at `subscribedAt`, or undefined if the store can no longer tell. What
   * this node has appended counts as earlier, unless a later event is ahead of it. Called only with history on.
   */
  join(topics: readonly JoiningTopic[]): Promise<(TopicHead | undefined)[]>;
  /** Stops listening to the topics, and gives up this node's leases. */
  leave(ids: readonly string[]): Promise<void>;
  /** Forgets topics that this node has left, heads and events, before their `ttl` is up. One that has a lease stays. */
  evict(ids: readonly string[]): Promise<void>;
  /**
   * The first events of a range, with no hole: at least one, and no more than fit `maxBytes`. An empty range gives
   * none. Undefined if the epoch is not current, the range goes past the head, or its first event is gone.
   */
  read(range: EventRange, maxBytes: number): Promise<Buffer[] | undefined>;
  /** Resolves once each event that was numbered before the call has gone to `events.event`, or never will. */
  catchUp(): Promise<void>;
}

/** How a driver reports to the broker. None of these throws. */
export interface DriverEvents {
  event(id: string, event: NumberedEvent): void;
  control(message: Buffer): ControlOutcome;
  /** The store no longer sends this topic's events. The broker calls `listen` again at once. */
  listeningEnded(id: string): void;
  /** The store no longer sends any event of the partition. The broker calls `listen` again after `recovered`. */
  allListeningEnded(partition: Partition): void;
  /** An outage has begun. The broker rejects the publishes that it has not sent. */
  unavailable(partition: Partition, error: Error): void;
  /** Calls that failed may now succeed. The broker checks every topic of the partition. */
  recovered(partition: Partition): void;
}

/** An encoded event on its way to the topic with this id. */
export interface Publication {
  readonly id: string;
  readonly payload: Buffer;
}

export interface NumberedEvent {
  readonly epoch: string;
  readonly offset: number;
  /** May be a view of a larger buffer. The broker copies what it keeps. */
  readonly payload: Buffer;
}

export interface JoiningTopic {
  readonly id: string;
  /** The `performance.now()` of the `subscribe` call. `StoreClock` turns it into the store's time. */
  readonly subscribedAt: number;
}

/** The events of one topic after the offset `after`, up to and including `until`. */
export interface EventRange {
  readonly id: string;
  readonly epoch: string;
  readonly after: number;
  readonly until: number;
}

/** A message is `known` if this node sent it or has applied it before. */
export type ControlOutcome = 'applied' | 'known' | 'unreadable';

/** There was no connection, or it ended before the reply. In the second case the call may have taken effect. */
export class StoreUnavailableError extends Error {
  constructor(storeName: string, reason: string) {
    super(`${storeName} is unavailable: ${reason}`);
  }
}
