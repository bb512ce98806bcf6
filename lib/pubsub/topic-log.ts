import type { GraphQLError } from 'graphql';
import type { TopicHead, TopicListener } from '../broker/broker.js';
import { areContinuationsWaiting } from '../support/continuations.js';
import { reused } from '../support/error-codes.js';
import { estimateSize } from '../support/estimate-size.js';
import { type Deferred, deferred } from '../support/maybe-promise.js';
import {
  CLIENTS_PER_BLOCK,
  preload,
  type Preloadable,
  type SlicedTask,
  Slices,
  takeBlock,
} from '../support/slices.js';
import { ticks } from '../support/ticks.js';
import { tick } from './clock.js';
import { brokerUnavailable, closedError, eventsLost, overflowError } from './errors.js';
import type { EventQueue, QueueBudget } from './queue-budget.js';
import { Trigger } from './trigger.js';

const BYTES_PER_ENTRY = 128;

/** `completed` means that the pub/sub was closed. */
export type LogState =
  | { readonly kind: 'open' }
  | { readonly kind: 'completed' }
  | { readonly kind: 'failed'; readonly error: GraphQLError };

const OPEN: LogState = { kind: 'open' };
// A restart of the broker's store ends every topic, and an error for each would fill the heap with stack traces.
const LOST: LogState = {
  kind: 'failed',
  error: reused(eventsLost('the broker could not deliver all of this topic')),
};
const NEVER_STARTED: LogState = { kind: 'failed', error: reused(brokerUnavailable()) };

/** The first slice serves small topics at once. It is short, since later slices serve a crowd more cheaply. */
const FIRST_SLICE_MS = 0.1;

/**
 * Readers are woken outside the publisher's call, and thousands of them over several turns. Deliveries that have begun
 * come first, since thousands of half-done executions would make each garbage collection a long pause.
 */
const fanOuts = new Slices(queueMicrotask, FIRST_SLICE_MS, areContinuationsWaiting);

/** Wakes every reader that is still waiting for its turn. */
export function finishFanOuts(): void {
  fanOuts.finish();
}

/** Settles once each fan-out that is waiting has had a slice. */
export function afterFanOuts(): Promise<void> | undefined {
  return fanOuts.afterWaitingTasks();
}

/** What a log needs of the pub/sub that it belongs to. */
export interface LogRegistry {
  readonly queueBudget: QueueBudget;
  /** Counts the memory of a reader that opens (1) or closes (-1). */
  countReader(change: 1 | -1): void;
  /** The log takes no more readers, because it has ended or has lost its last reader. */
  retire(log: TopicLog): void;
}

/**
 * One topic as this node hears it, for as long as it has readers. The log is a linked list. Each reader holds the entry
 * that it will read next, and the log holds only the empty entry at the end. So one queue serves all readers, and an
 * event is freed when the slowest reader has passed it.
 */
export class TopicLog implements TopicListener, SlicedTask, EventQueue {
  /** Where the topic stood when this node began to listen; undefined until the broker has said. */
  origin: TopicHead | undefined;
  state = OPEN;
  tail: LogEntry;
  /** When the log started or had its latest event, by the logical clock. */
  changedAt = 0;
  /** The running sum of all events so far, and of the results that were cached with them. */
  bytes = 0;
  readonly #readers = new Set<TopicReader>();
  /** Readers that no consumer has claimed yet, oldest first. */
  #unclaimed: Set<TopicReader> | undefined;
  #fanOut: FanOut | undefined;
  /** The events that came after the latest fan-out began. */
  #bytesForNextFanOut = 0;
  #needsFanOut = false;
  #isReported = false;
  #started: Deferred | undefined;

  constructor(
    readonly name: string,
    readonly registry: LogRegistry,
  ) {
    this.tail = new LogEntry(this, 0);
  }

  start(head: TopicHead): void {
    this.origin = head;
    this.#started?.resolve();
    this.#wakeReadersSoon();
  }

  event(event: unknown): void {
    const { queueBudget } = this.registry;
    // A publisher that does not await, or another node, cannot be made to wait. So the readers catch up here.
    if (queueBudget.bytesAwaitingFanOut > 2 * queueBudget.burstBytes && !fanOuts.isWorking) fanOuts.finish();

    const bytes = BYTES_PER_ENTRY + estimateSize(event);
    const entry = this.tail;
    entry.event = event;
    entry.bytesBefore = this.bytes;
    entry.next = new LogEntry(this, entry.sequence + 1);
    this.tail = entry.next;
    this.bytes += bytes;
    this.#bytesForNextFanOut += bytes;
    queueBudget.bytesAwaitingFanOut += bytes;
    queueBudget.bytesReceived += bytes;
    this.#wakeReadersSoon();
    entry.receivedAt = this.changedAt;
  }

  lost(): void {
    this.end(this.origin ? LOST : NEVER_STARTED);
  }

  end(state: LogState): void {
    this.state = state;
    this.#started?.resolve();
    this.registry.retire(this);
    this.#wakeReadersSoon();
  }

  /** Settles once the broker has said where the topic stands, or nobody reads the log any more. */
  async whenStarted(): Promise<void> {
    if (!this.origin && this.state.kind === 'open' && this.#hasReaders) {
      this.#started ??= deferred();
      await this.#started.promise;
    }
    if (this.origin || this.state.kind === 'open') return;
    throw this.state.kind === 'failed' ? this.state.error : closedError();
  }

  /** The fan-out: wakes each reader once. */
  work(isOver: () => boolean): boolean {
    const { queueBudget } = this.registry;
    const fanOut = this.#fanOut ?? this.#beginFanOut();
    const mayPause = this.tail.sequence - fanOut.sequence < queueBudget.burstEvents;
    while (wakeBlock(fanOut)) {
      // No other event can join this write, so it is made while the block's clients are in the processor's cache.
      if (fanOuts.isLastWorkOfTick) ticks.work(isOver);
      if (mayPause && isOver()) return false;
    }

    this.#fanOut = undefined;
    queueBudget.bytesAwaitingFanOut -= fanOut.bytes;
    this.#closeOverdueUnclaimed();
    if (fanOut.anyReaderLags || this.#unclaimed || this.#isReported) this.#report();
    return !this.#needsFanOut;
  }

  weigh(): number {
    let oldest = this.tail;
    for (const { entry } of this.#allReaders()) if (entry && entry.sequence < oldest.sequence) oldest = entry;
    return oldest.bytesFromHere;
  }

  shed(error: GraphQLError): void {
    const half = this.weigh() / 2;
    for (const reader of this.#allReaders()) {
      if (!reader.entry?.next || reader.entry.bytesFromHere < half) continue;
      const { consumer } = reader;
      reader.close(error);
      consumer?.wake();
    }
  }

  /** A reader of every event from now on. */
  openReader(): TopicReader {
    const reader = new TopicReader(this);
    this.#unclaimed ??= new Set();
    this.#unclaimed.add(reader);
    this.registry.countReader(1);
    return reader;
  }

  markClaimed(reader: TopicReader): void {
    if (this.#unclaimed?.delete(reader)) this.#readers.add(reader);
    if (this.#unclaimed?.size === 0) this.#unclaimed = undefined;
  }

  remove(reader: TopicReader): void {
    this.markClaimed(reader);
    this.#readers.delete(reader);
    this.registry.countReader(-1);
    if (this.#hasReaders) return;
    this.#started?.resolve();
    if (this.#isReported) this.#report();
    if (this.state.kind === 'open') this.registry.retire(this);
  }

  get #hasReaders(): boolean {
    return this.#readers.size > 0 || this.#unclaimed !== undefined;
  }

  #allReaders(): Iterable<TopicReader> {
    return this.#unclaimed ? [...this.#readers, ...this.#unclaimed] : this.#readers;
  }

  #wakeReadersSoon(): void {
    this.changedAt = tick();
    this.#needsFanOut = true;
    fanOuts.add(this);
  }

  #beginFanOut(): FanOut {
    this.#fanOut = {
      readers: this.#readers.values(),
      sequence: this.tail.sequence,
      bytes: this.#bytesForNextFanOut,
      anyReaderLags: false,
    };
    this.#bytesForNextFanOut = 0;
    this.#needsFanOut = false;
    return this.#fanOut;
  }

  /** An unclaimed reader has no consumer that could notice how far behind it is. */
  #closeOverdueUnclaimed(): void {
    const { limits } = this.registry.queueBudget;
    for (const reader of this.#unclaimed ?? []) {
      if (reader.lag <= limits.maxQueuedEvents) break;
      reader.close(overflowError(limits, 'maxQueuedEvents'));
    }
  }

  #report(): void {
    const bytes = this.weigh();
    this.#isReported = bytes > 0;
    this.registry.queueBudget.report(this, bytes);
  }
}

/** One pass over a log's readers. */
interface FanOut {
  /** The readers that have yet to be woken. */
  readonly readers: IterableIterator<TopicReader>;
  /** The log's length when the pass began. */
  readonly sequence: number;
  /** The events that the pass began with. */
  readonly bytes: number;
  anyReaderLags: boolean;
}

/** Wakes the next few readers, and says whether more may be left. */
function wakeBlock(fanOut: FanOut): boolean {
  const block = takeBlock(fanOut.readers);
  preload(block);
  for (const reader of block) {
    reader.consumer?.wake();
    if (reader.entry?.next) fanOut.anyReaderLags = true;
  }
  return block.length === CLIENTS_PER_BLOCK;
}

/** A place in a topic's log. */
export class LogEntry extends Trigger {
  /** Set once the entry has its event. */
  next: LogEntry | undefined;
  /** When the event came, by the logical clock. */
  receivedAt = 0;
  /** The log's `bytes` before this event. */
  bytesBefore = 0;

  /** `sequence` counts the events before this one since this node began to listen. */
  constructor(
    private readonly log: TopicLog,
    readonly sequence: number,
  ) {
    super('event', undefined, log.name);
  }

  override get isShared(): boolean {
    return true;
  }

  override get isUrgent(): boolean {
    const { burstEvents, burstBytes } = this.log.registry.queueBudget;
    return (
      this.log.tail.sequence - this.sequence > burstEvents || (this.next?.bytesFromHere ?? 0) > burstBytes
    );
  }

  /** What this event and all later ones weigh. */
  get bytesFromHere(): number {
    return this.next ? this.log.bytes - this.bytesBefore : 0;
  }

  /** A copy to keep for long, since the entry itself keeps all of the log that follows it. */
  unlinked(): LogEntry {
    const copy = new LogEntry(this.log, this.sequence);
    copy.event = this.event;
    this.shareCacheWith(copy);
    return copy;
  }

  protected override charge(bytes: number): void {
    this.log.bytes += bytes;
  }
}

export interface LogConsumer extends Preloadable {
  /** There may be something new to read. Must not throw. */
  wake(): void;
}

/** One subscriber's position in one topic's log. */
export class TopicReader {
  /** The entry to read next; undefined once the reader is closed. */
  entry: LogEntry | undefined;
  consumer: LogConsumer | undefined;
  /** Set if the reader was closed for falling behind. */
  failure: GraphQLError | undefined;

  constructor(readonly log: TopicLog) {
    this.entry = log.tail;
  }

  get lag(): number {
    return this.entry ? this.log.tail.sequence - this.entry.sequence : 0;
  }

  preload(): number {
    return this.consumer?.preload?.() ?? 0;
  }

  claim(consumer: LogConsumer): void {
    this.consumer = consumer;
    this.log.markClaimed(this);
  }

  close(failure?: GraphQLError): void {
    if (this.entry === undefined) return;
    this.entry = undefined;
    this.failure = failure;
    // The tables that the log's Set has dropped keep this reader until a full garbage collection.
    this.consumer = undefined;
    this.log.remove(this);
  }
}
