import type { GraphQLError } from 'graphql';
import { codedError, reused } from '../support/error-codes.js';
import type { TopicHead, TopicListener } from './broker.js';

/**
 * A place in a topic's log. Each reader holds the slot that it will read next, and the topic only the empty one
 * at the end, so one queue serves all readers and an event is freed when the slowest has passed it.
 */
export class Slot {
  event: unknown;
  /** Set once the slot has its event. */
  next: Slot | undefined;
  /** What readers have worked out for this event and share, each under a key of their own. */
  #memo: Map<object, unknown> | undefined;

  /** `sequence` counts the events before it since this node began to listen; a replayed one may be negative. */
  constructor(readonly sequence: number) {}

  recall(key: object): unknown {
    return this.#memo?.get(key);
  }

  remember(key: object, value: unknown, _bytes = 0): void {
    (this.#memo ??= new Map()).set(key, value);
  }
}

export interface TopicOwner {
  /** How far behind a reader may fall that nobody has claimed. */
  readonly maxQueuedEvents: number;
  /** Asks for `wake` to be called soon, outside the publisher's call. */
  schedule(topic: Topic): void;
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

export function overflowError(limit: number): GraphQLError {
  return codedError(
    'SUBSCRIPTION_OVERFLOW',
    `The subscription fell more than limits.maxQueuedEvents (${limit}) behind.`,
  );
}

/** One topic as this node hears it, for as long as it has readers. */
export class Topic implements TopicListener {
  /** Where the topic stood when this node began to listen; undefined until the broker has said. */
  origin: TopicHead | undefined;
  tail = new Slot(0);
  /** Set once nothing more will come: an error, or null because the pub/sub was closed. */
  ending: GraphQLError | null | undefined;
  readonly #readers = new Set<Reader>();
  /** Readers that nobody has claimed yet, oldest first. */
  #parked: Set<Reader> | undefined;

  constructor(
    readonly name: string,
    readonly owner: TopicOwner,
  ) {}

  start(head: TopicHead): void {
    this.origin = head;
    this.owner.schedule(this);
  }

  event(event: unknown): void {
    const slot = this.tail;
    slot.event = event;
    this.tail = slot.next = new Slot(slot.sequence + 1);
    this.owner.schedule(this);
  }

  lost(): void {
    this.end(
      this.origin ? eventsLost('the broker could not deliver all of this topic') : brokerUnavailable(),
    );
  }

  end(ending: GraphQLError | null): void {
    this.ending = ending && reused(ending);
    this.owner.retire(this);
    this.owner.schedule(this);
  }

  wake(): void {
    for (const reader of this.#readers) reader.consumer!.wake();
    const limit = this.owner.maxQueuedEvents;
    for (const reader of this.#parked ?? []) {
      if (reader.lag <= limit) break;
      reader.close(overflowError(limit));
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
    if (this.#readers.size === 0 && !this.#parked && this.ending === undefined) this.owner.retire(this);
  }
}

export interface Consumer {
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
