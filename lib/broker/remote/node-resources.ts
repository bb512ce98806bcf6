import type { DecodedEvent } from './event-codec.js';
import type { IdleTopics } from './idle-topics.js';
import type { Semaphore } from '../../support/semaphore.js';
import type { Warn } from './warnings.js';

/** What all the partitions of one node share. The counters are here so that each bound holds for their sum. */
export interface NodeResources {
  /** The store as logs and errors call it, such as "Redis". */
  readonly storeName: string;
  readonly hasHistory: boolean;
  readonly warn: Warn;
  readonly decode: (payload: Buffer) => DecodedEvent | undefined;
  /** The publishes that the store has not answered, whether sent or not. */
  readonly unanswered: { count: number; bytes: number };
  /** The events that wait in reorder buffers. */
  readonly reordering: { bytes: number };
  /** Limits how many topics read a page of history at once to fill a gap. */
  readonly replays: Semaphore;
  /** Limits how many pages of topics are compared with their heads at once. */
  readonly checks: Semaphore;
  /** Undefined with history off, where a head goes with its last lease. */
  readonly idleTopics: IdleTopics | undefined;
}
