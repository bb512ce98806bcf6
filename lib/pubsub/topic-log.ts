import type { GraphQLError } from 'graphql';
import { codedError, reused } from '../support/error-codes.js';
import { type Deferred, deferred } from '../support/maybe-promise.js';
import { CLIENTS_PER_BLOCK, type SlicedTask, preload, type Preloadable, Slices } from '../support/slices.js';
import type { TopicHead, TopicListener } from '../broker/broker.js';
import { estimateSize } from '../support/estimate-size.js';
import { type Ledger, Occasion } from './trigger.js';
import { overflowError, type Queue, type Queues } from './queue-budget.js';

const BYTES_PER_SLOT = 128;
/** With this many events waiting for it, a fan-out keeps the event loop, so that publishers cannot run away. */
const MAX_EVENTS_PER_PASS = 512;

/** Readers are woken outside the publisher's call, and thousands of them over several turns. */
const fanOuts = new Slices(queueMicrotask);

/** Counts whatever happens to any topic, so that such moments can be put in order. */
let clock = 0;

export function now(): number {
  return clock;
}

/** Wakes every reader that is still waiting for its turn. */
export function finishFanOuts(): void {
  fanOuts.finish();
}

/**
 * A place in a topic's log. Each reader holds the slot that it will read next, and the topic only the empty one
 * at the end, so one queue serves all readers and an event is freed when the slowest has passed it.
 */
export class Slot extends Occasion {
  /** Set once the slot has its event. */
  next: Slot | undefined;
  /** When that was, by `now`. */
  at = 0;
  /** The topic's weight before this event. Set only while some reader lags. */
  weightBefore = 0;

  /** `sequence` counts the events before it since this node began to listen. */
  constructor(
    topic: Topic,
    readonly sequence: number,
  ) {
    super(undefined, topic.name, topic);
  }
}

export interface TopicOwner {
  readonly queues: Queues;
  /** The topic takes no more readers. */
  retire(topic: Topic): void;
}

export function eventsLost(cause: string): GraphQLError {
  return codedError('EVENTS_LOST', `Events were lost: ${cause}.`);
}

/** Unlike `eventsLost`, this leaves a client's cursor good: it may try again with the same one. */
export function brokerUnavailable(): GraphQLError {
  return codedError('BROKER_UNAVAILABLE', 'The broker cannot be reached.');
}

export function isOutage(error: Error): boolean {
  return (error as GraphQLError).extensions.code === 'BROKER_UNAVAILABLE';
}

export function closedError(): Error {
  return new Error('The pub/sub is closed.');
}

/** One topic as this node hears it, for as long as it has readers. */
export class Topic implements TopicListener, SlicedTask, Queue, Ledger {
  /** Where the topic stood when this node began to listen; undefined until the broker has said. */
  origin: TopicHead | undefined;
  tail: Slot;
  /** When it started or had its latest event, by `now`. */
  changedAt = 0;
  /** Set once nothing more will come: an error, or null because the pub/sub was closed. */
  ending: GraphQLError | null | undefined;
  readonly #readers = new Set<Reader>();
  /** Readers that nobody has claimed yet, oldest first. */
  #parked: Set<Reader> | undefined;
  /** The readers that have yet to be woken, and where the topic stood when the first was. */
  #pass: { rest: IterableIterator<Reader>; tail: Slot; anyLags: boolean } | undefined;
  #isDue = false;
  #started: Deferred | undefined;
  /** The running sum of all that was weighed, and the first slot that was not; undefined while nobody lags. */
  #weight = 0;
  #unweighed: Slot | undefined;

  constructor(
    readonly name: string,
    readonly owner: TopicOwner,
  ) {
    this.tail = new Slot(this, 0);
  }

  start(head: TopicHead): void {
    this.origin = head;
    this.#started?.resolve();
    this.#changed();
  }

  event(event: unknown): void {
    const slot = this.tail;
    slot.event = event;
    this.tail = slot.next = new Slot(this, slot.sequence + 1);
    this.#changed();
    slot.at = clock;
  }

  lost(): void {
    this.end(
      this.origin ? eventsLost('the broker could not deliver all of this topic') : brokerUnavailable(),
    );
  }

  end(ending: GraphQLError | null): void {
    this.ending = ending && reused(ending);
    this.#started?.resolve();
    this.owner.retire(this);
    this.#changed();
  }

  /** Settles once the broker has said where the topic stands, or nobody reads it any more. */
  async whenStarted(): Promise<void> {
    const isRead = this.#readers.size > 0 || this.#parked !== undefined;
    if (!this.origin && this.ending === undefined && isRead) await (this.#started ??= deferred()).promise;
    if (!this.origin && this.ending !== undefined) throw this.ending ?? closedError();
  }

  work(isOver: () => boolean): boolean {
    if (this.#pass === undefined) this.#isDue = false;
    const pass = (this.#pass ??= { rest: this.#readers.values(), tail: this.tail, anyLags: false });
    const { queues } = this.owner;
    const waiting = this.tail.sequence - pass.tail.sequence;
    const mayPause = waiting < Math.min(MAX_EVENTS_PER_PASS, queues.limits.maxQueuedEvents / 2);
    for (;;) {
      const block = nextBlock(pass.rest);
      preload(block);
      for (const reader of block) {
        if (reader.slot) reader.consumer!.wake();
        if (reader.slot?.next) pass.anyLags = true;
      }
      if (block.length < CLIENTS_PER_BLOCK) break;
      if (mayPause && isOver()) return false;
    }
    this.#pass = undefined;
    for (const reader of this.#parked ?? []) {
      if (reader.lag <= queues.limits.maxQueuedEvents) break;
      reader.close(overflowError(queues.limits));
    }
    if (pass.anyLags || this.#parked || this.#unweighed) queues.report(this, this.weigh());
    return !this.#isDue;
  }

  add(bytes: number): void {
    this.#weight += bytes;
  }

  weigh(): number {
    let oldest = this.tail;
    for (const { slot } of this.#everyReader()) if (slot!.sequence < oldest.sequence) oldest = slot!;
    const from = this.#unweighed && this.#unweighed.sequence > oldest.sequence ? this.#unweighed : oldest;
    for (let slot: Slot | undefined = from; slot; slot = slot.next) {
      slot.weightBefore = this.#weight;
      if (slot.next) this.#weight += BYTES_PER_SLOT + estimateSize(slot.event);
    }
    this.#unweighed = oldest.next && this.tail;
    return this.#weight - oldest.weightBefore;
  }

  shed(error: GraphQLError): void {
    const half = this.weigh() / 2;
    for (const reader of this.#everyReader()) {
      if (!reader.slot?.next || this.#weight - reader.slot.weightBefore < half) continue;
      reader.close(error);
      reader.consumer?.wake();
    }
  }

  /** A reader of every event from now on. */
  read(): Reader {
    const reader = new Reader(this);
    (this.#parked ??= new Set()).add(reader);
    return reader;
  }

  unpark(reader: Reader): void {
    if (this.#parked?.delete(reader)) this.#readers.add(reader);
    if (this.#parked?.size === 0) this.#parked = undefined;
  }

  remove(reader: Reader): void {
    this.unpark(reader);
    this.#readers.delete(reader);
    if (this.#readers.size > 0 || this.#parked) return;
    this.#started?.resolve();
    if (this.#unweighed) this.owner.queues.report(this, this.weigh());
    if (this.ending === undefined) this.owner.retire(this);
  }

  #everyReader(): Iterable<Reader> {
    return this.#parked ? [...this.#readers, ...this.#parked] : this.#readers;
  }

  #changed(): void {
    this.changedAt = ++clock;
    this.#isDue = true;
    fanOuts.add(this);
  }
}

function nextBlock(readers: Iterable<Reader>): Reader[] {
  const block: Reader[] = [];
  for (const reader of readers) if (block.push(reader) === CLIENTS_PER_BLOCK) break;
  return block;
}

export interface Consumer extends Preloadable {
  /** There may be something new to read. Must not throw. */
  wake(): void;
}

/** One subscriber's position in a topic. */
export class Reader {
  /** Undefined once closed. */
  slot: Slot | undefined;
  consumer: Consumer | undefined;
  /** Why it was closed, if its consumer has yet to be told. */
  failure: GraphQLError | undefined;

  constructor(readonly topic: Topic) {
    this.slot = topic.tail;
  }

  get lag(): number {
    return this.slot ? this.topic.tail.sequence - this.slot.sequence : 0;
  }

  preload(): number {
    return this.consumer?.preload?.() ?? 0;
  }

  claim(consumer: Consumer): void {
    this.consumer = consumer;
    this.topic.unpark(this);
  }

  close(failure?: GraphQLError): void {
    if (this.slot === undefined) return;
    this.slot = undefined;
    this.failure = failure;
    this.topic.remove(this);
  }
}
