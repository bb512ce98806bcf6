import type { GraphQLError } from 'graphql';
import { setBoundedTimeout } from '../support/deadlines.js';
import { detached } from '../support/detached.js';
import type { Hub } from './hub.js';
import { overflowError } from './queue-budget.js';
import type { Consumer, Reader, Slot } from './topic-log.js';

/** The pause before asking a broker again that could not start a topic. */
const REJOIN_DELAY = 250;

/** One subscriber's place in each of its topics. */
export class Place {
  /** In the order of `topics`. Empty while it waits to join again, and once it is closed. */
  readers: readonly Reader[];
  consumer: Consumer | undefined;
  /** Why it was closed; null for no fault. */
  #closed: GraphQLError | null | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(
    readonly hub: Hub,
    readonly topics: readonly string[],
  ) {
    this.readers = topics.map((topic) => hub.read(topic));
  }

  /** The broker has said where each topic stands, so no event will be missed from here on. */
  get isFixed(): boolean {
    return this.readers.length > 0 && this.readers.every(({ slot, topic }) => slot && topic.origin);
  }

  /** Once `next` finds nothing: the error that ends it, null if it is simply over, or undefined if more may come. */
  get ending(): GraphQLError | null | undefined {
    let ending = this.#closed;
    for (const { failure, topic } of this.readers) {
      const error = failure ?? topic.ending;
      if (error) return error;
      if (error === null) ending = null;
    }
    return ending;
  }

  /** Set if it has fallen further behind than the limits allow. */
  get overflow(): GraphQLError | undefined {
    const { limits } = this.hub.queues;
    let lag = 0;
    for (const reader of this.readers) {
      if (reader.failure) return reader.failure;
      lag += reader.lag;
    }
    return lag > limits.maxQueuedEvents ? overflowError(limits) : undefined;
  }

  /** The index of the topic whose unread event came first; -1 if there is none, or if a topic has failed. */
  next(): number {
    const { readers } = this;
    let oldest = -1;
    for (let i = 0; i < readers.length; i++) {
      const { slot, topic } = readers[i];
      if (slot?.next === undefined) {
        if (!slot || topic.ending) return -1;
      } else if (oldest < 0 || slot.at < readers[oldest].slot!.at) oldest = i;
    }
    return oldest;
  }

  take(index: number): Slot {
    const reader = this.readers[index];
    const slot = reader.slot!;
    reader.slot = slot.next;
    return slot;
  }

  /** The offset of the last event that was taken from a topic. */
  offsetIn(index: number): number {
    const { slot, topic } = this.readers[index];
    return topic.origin!.offset + slot!.sequence;
  }

  /** Passes over all that is unread, and gives the moment of the last change. */
  skip(): number {
    let changedAt = 0;
    for (const reader of this.readers) {
      reader.slot &&= reader.topic.tail;
      changedAt = Math.max(changedAt, reader.topic.changedAt);
    }
    return changedAt;
  }

  claim(consumer: Consumer): void {
    this.consumer = consumer;
    for (const reader of this.readers) reader.claim(consumer);
  }

  /** Starts anew from the present, for a subscriber that can make up for what it missed. It is woken then. */
  rejoin(): void {
    // To have been closed for a fault is one more gap.
    if (this.#closed) this.#closed = undefined;
    const mayHurry = this.readers.every(({ topic }) => topic.origin);
    if (mayHurry) return this.#join();
    this.#leave([]);
    this.#timer = detached(() => setBoundedTimeout(() => this.#join(), REJOIN_DELAY));
  }

  close(failure?: GraphQLError): void {
    if (this.#closed === undefined) this.#closed = failure ?? null;
    this.#leave([]);
  }

  #join(): void {
    if (this.hub.isClosed) this.close();
    // The new readers come first, so that a sound topic is not given up in between.
    else this.#leave(this.topics.map((topic) => this.hub.read(topic)));
    const consumer = this.consumer!;
    this.claim(consumer);
    queueMicrotask(() => consumer.wake());
  }

  #leave(next: readonly Reader[]): void {
    clearTimeout(this.#timer);
    for (const reader of this.readers) reader.close();
    this.readers = next;
  }
}
