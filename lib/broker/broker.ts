import type { Logger } from '../support/logger.js';

/** How much of each topic is kept for clients that resume. */
export interface HistoryLimits {
  /** Events kept for each topic. */
  readonly size: number;
  /** How long an event is kept, in milliseconds. */
  readonly ttl: number;
  /** The cap on all topics together. Past it, the oldest events go first. */
  readonly maxBytes: number;
}

/** Where a topic stands. */
export interface TopicHead {
  /** Names one unbroken numbering of the topic. A history that was lost never gets its old epoch back. */
  readonly epoch: string;
  /** The number of the latest event: 0 before the first, then 1, 2, 3… */
  readonly offset: number;
  /** A random secret that signs cursors. It is the same on every node, and lives as long as the epoch. */
  readonly key: string;
}

/**
 * Hears one topic: `start` once, then `event` for each later offset, in order and with none left out, until
 * `lost` or until it is unsubscribed. `lost` may also come in place of `start`. No method throws.
 */
export interface TopicListener {
  start(head: TopicHead): void;
  event(event: unknown): void;
  /** The broker cannot keep that promise any more, and has already unsubscribed the listener. */
  lost(): void;
}

/** What a broker gets from the pub/sub that owns it. */
export interface BrokerHost {
  /** Undefined when history is off. */
  readonly history: HistoryLimits | undefined;
  readonly logger: Logger;
  /** Ends a user's sockets and streams on this node. */
  disconnectUser(id: string): void;
}

/** Joins nodes: numbers each topic's events, carries them, and keeps their history. One pub/sub owns it. */
export interface Broker {
  /** False while events cannot be carried. */
  readonly healthy: boolean;
  /** Called once, before anything else. */
  open(host: BrokerHost): void;
  /**
   * Resolves once the event has its number. Calls on one node are numbered in the order they were made, and a
   * listener that this node subscribed before the call hears the event.
   */
  publish(topic: string, event: unknown): Promise<void>;
  /**
   * A node has at most one listener for a topic. With history on, the topic keeps its epoch and head while
   * any node listens, and for `ttl` after.
   */
  subscribe(topic: string, listener: TopicListener): void;
  unsubscribe(topic: string): void;
  /**
   * The events after offset `after`, up to and including `until`; undefined unless every one is still there. With
   * `maxBytes` it may stop early, after at least one event and about that many bytes.
   */
  read(
    topic: string,
    epoch: string,
    after: number,
    until: number,
    maxBytes?: number,
  ): Promise<unknown[] | undefined>;
  /** Calls `disconnectUser` on the host of every other node. */
  disconnectUser(id: string): Promise<void>;
  /** Leaves nothing that keeps the process alive. Listeners hear no more. */
  close(): Promise<void>;
}
