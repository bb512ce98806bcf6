import type { GraphQLError } from 'graphql';
import type { TopicHead } from '../broker/broker.js';
import { setBoundedTimeout } from '../support/deadlines.js';
import { detached } from '../support/detached.js';
import { closedError, isOutage, overflowError } from './errors.js';
import type { Hub } from './hub.js';
import type { LogConsumer, LogEntry, TopicReader } from './topic-log.js';

/** The pause before a broker that could not start a topic is asked again. */
const REJOIN_DELAY_MS = 250;

type Ended = { readonly kind: 'completed' } | { readonly kind: 'failed'; readonly error: GraphQLError };

export interface EventRead {
  readonly kind: 'event';
  readonly entry: LogEntry;
  /** The index of the event's topic among the subscriber's topics. */
  readonly topicIndex: number;
  readonly offset: number;
}

/** `joined` comes once before the first event, and again after each gap that was recovered. */
export type Read = { readonly kind: 'waiting' } | { readonly kind: 'joined' } | EventRead | Ended;

type State =
  | { readonly kind: 'joining' }
  | { readonly kind: 'reading' }
  | { readonly kind: 'retrying'; readonly timer: NodeJS.Timeout }
  | Ended;

const WAITING = { kind: 'waiting' } as const;
const JOINED = { kind: 'joined' } as const;
const JOINING = { kind: 'joining' } as const;
const READING = { kind: 'reading' } as const;
const COMPLETED = { kind: 'completed' } as const;

export interface TopicConsumer extends LogConsumer {
  /** Whether the consumer can make up for missed events. A gap then joins the topics again, and is no failure. */
  readonly recoversFromGaps: boolean;
  /** Events were missed, and `joined` will follow. */
  onGap?(): void;
  /** The readers have been closed. */
  onClose?(): void;
}

/** One subscriber's position in each of its topics. This is the one place where a subscriber recovers from a gap. */
export class TopicReaders {
  /** What opening the topics added to the pub/sub's memory. */
  readonly addedBytes: number;
  /** In the order of `topics`. Empty while a retry waits, and after the end. */
  readers: readonly TopicReader[];
  #state: State = JOINING;
  #consumer: TopicConsumer | undefined;
  #hasJoined = false;

  constructor(
    readonly hub: Hub,
    readonly topics: readonly string[],
  ) {
    if (hub.isClosed) throw closedError();
    const bytesBefore = hub.openBytes;
    this.readers = this.#openReaders();
    this.addedBytes = hub.openBytes - bytesBefore;
  }

  get isClaimed(): boolean {
    return this.#consumer !== undefined;
  }

  /** When the latest of the topics started or had an event, by the logical clock. */
  get changedAt(): number {
    let changedAt = 0;
    for (const { log } of this.readers) changedAt = Math.max(changedAt, log.changedAt);
    return changedAt;
  }

  /** Each topic's epoch and key, with the offset of the last event that was read. Only for use after `joined`. */
  get heads(): TopicHead[] {
    return this.readers.map(headOf);
  }

  /** Settles once each topic has started. Rejects if the broker cannot start one. */
  whenStarted(): Promise<unknown> {
    return Promise.all(this.readers.map(({ log }) => log.whenStarted()));
  }

  claim(consumer: TopicConsumer): void {
    const state = this.#state;
    this.#consumer = consumer;
    for (const reader of this.readers) reader.claim(consumer);
    if (state.kind === 'failed' && consumer.recoversFromGaps) this.#rejoin();
    if (this.topics.length > 0 || state.kind === 'completed') return;
    if (this.hub.isClosed) this.complete();
    else this.hub.readersOfNothing.add(this);
  }

  /** The pub/sub has closed. */
  complete(): void {
    this.close();
    queueMicrotask(() => this.#consumer?.wake());
  }

  /** Takes the next thing that has happened. After `waiting`, the consumer is woken when there may be more. */
  read(): Read {
    const state = this.#state;
    if (state.kind === 'completed' || state.kind === 'failed') return state;
    if (state.kind === 'retrying') return WAITING;
    if (state.kind === 'joining' && this.readers.every(({ entry, log }) => entry && log.origin)) {
      this.#state = READING;
      this.#hasJoined = true;
      return JOINED;
    }
    return (state.kind === 'reading' ? this.#takeOldestEvent() : undefined) ?? this.#readEnd();
  }

  /** Passes over every unread event. */
  skipEvents(): void {
    for (const reader of this.readers) reader.entry &&= reader.log.tail;
  }

  /** For a consumer that is too busy to read. Gives the error if it has fallen too far behind, and cannot recover. */
  checkLag(): GraphQLError | undefined {
    const { limits } = this.hub.queueBudget;
    let lag = 0;
    for (const reader of this.readers) {
      if (reader.failure) return this.reportGap(reader.failure);
      lag += reader.lag;
    }
    return lag > limits.maxQueuedEvents
      ? this.reportGap(overflowError(limits, 'maxQueuedEvents'))
      : undefined;
  }

  /** Events are missing. Joins the topics again if the consumer can recover, or else ends and gives the error back. */
  reportGap(error: GraphQLError): GraphQLError | undefined {
    const neverStarted = isOutage(error) && !this.#hasJoined;
    if (!this.#consumer?.recoversFromGaps || neverStarted || this.#state.kind === 'completed') {
      this.close(error);
      return error;
    }
    this.#consumer.onGap?.();
    // A broker that could not start a topic is not asked again at once.
    if (this.readers.every(({ log }) => log.origin || log.state.kind === 'open')) this.#rejoin();
    else this.#rejoinLater();
    return undefined;
  }

  close(error?: GraphQLError): void {
    if (this.#state.kind === 'completed' || this.#state.kind === 'failed') return;
    this.#moveTo(error ? { kind: 'failed', error } : COMPLETED, []);
    this.hub.readersOfNothing.delete(this);
    this.#consumer?.onClose?.();
  }

  /** Undefined if there is no unread event, or if a topic has failed and has none left. */
  #takeOldestEvent(): EventRead | undefined {
    const { readers } = this;
    let oldest: LogEntry | undefined;
    let topicIndex = 0;
    for (let i = 0; i < readers.length; i++) {
      const { entry, log } = readers[i];
      if (entry?.next === undefined) {
        if (entry === undefined || log.state.kind === 'failed') return undefined;
      } else if (oldest === undefined || entry.receivedAt < oldest.receivedAt) {
        oldest = entry;
        topicIndex = i;
      }
    }
    if (oldest === undefined) return undefined;
    const reader = readers[topicIndex];
    reader.entry = oldest.next;
    return { kind: 'event', entry: oldest, topicIndex, offset: offsetOf(reader) };
  }

  #readEnd(): Read {
    let read: Read = WAITING;
    for (const { failure, log } of this.readers) {
      const gap = failure ?? (log.state.kind === 'failed' ? log.state.error : undefined);
      if (gap) return this.reportGap(gap) ? { kind: 'failed', error: gap } : WAITING;
      if (log.state.kind === 'completed') read = COMPLETED;
    }
    return read;
  }

  #rejoinLater(): void {
    const timer = detached(() => setBoundedTimeout(() => this.#rejoin(), REJOIN_DELAY_MS));
    this.#moveTo({ kind: 'retrying', timer }, []);
  }

  #rejoin(): void {
    // The new readers open before the old ones close, so that a sound topic is not given up in between.
    if (this.hub.isClosed) this.#moveTo(COMPLETED, []);
    else this.#moveTo(JOINING, this.#replaceFailedReaders());
    const consumer = this.#consumer;
    if (consumer === undefined) return;
    for (const reader of this.readers) if (!reader.consumer) reader.claim(consumer);
    queueMicrotask(() => consumer.wake());
  }

  #openReaders(): TopicReader[] {
    return this.topics.map((topic) => this.hub.openReader(topic));
  }

  /** The reader of a sound topic is kept, and skips what is unread. */
  #replaceFailedReaders(): TopicReader[] {
    return this.topics.map((topic, i) => {
      const reader = this.readers.at(i);
      if (!reader?.entry || reader.log.state.kind !== 'open') return this.hub.openReader(topic);
      reader.entry = reader.log.tail;
      return reader;
    });
  }

  #moveTo(state: State, readers: readonly TopicReader[]): void {
    if (this.#state.kind === 'retrying') clearTimeout(this.#state.timer);
    for (const [i, reader] of this.readers.entries()) if (reader !== readers[i]) reader.close();
    this.#state = state;
    this.readers = readers;
  }
}

function headOf(reader: TopicReader): TopicHead {
  return { ...(reader.log.origin as TopicHead), offset: offsetOf(reader) };
}

function offsetOf({ log, entry }: TopicReader): number {
  return (log.origin?.offset ?? 0) + (entry?.sequence ?? 0);
}
