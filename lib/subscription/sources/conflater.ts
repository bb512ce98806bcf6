import type { GraphQLError } from 'graphql';
import { overflowError } from '../../pubsub/errors.js';
import type { EventQueue, QueueBudget } from '../../pubsub/queue-budget.js';
import type { Filter, SourceOptions } from '../../pubsub/source-options.js';
import { LogEntry } from '../../pubsub/topic-log.js';
import type { Trigger } from '../../pubsub/trigger.js';
import { detached } from '../../support/detached.js';
import { estimateSize } from '../../support/estimate-size.js';
import { andThen, deferred, isThenable, type MaybePromise } from '../../support/maybe-promise.js';
import { passesFilter } from '../delivery/deliver.js';
import type { DeliveryOptions } from '../delivery/delivery.js';
import type { Subscriber } from '../subscriber.js';
import { ConflationQueue } from './conflation-queue.js';
import type { NumberedEvent } from './cursor-tracker.js';

/** A client is behind once an event has waited this many ticks. A clock would blame it for a blocked event loop. */
const MAX_WAIT_TICKS = 4;
const TICK_MS = 100;
/** A client is also behind once this much waits for it. */
const MAX_WAITING_BYTES = 8 * 1024 * 1024;
const BYTES_PER_ENTRY = 256;
/** The key under which an event caches its size. */
const SIZE = {};

type ChooseFilter = DeliveryOptions['filter'];

/** The source that a conflater serves. */
export interface ConflatedSource {
  deliverEvent(event: NumberedEvent, filter?: ChooseFilter): MaybePromise<unknown>;
  /** Moves the client's cursor past events that the filter rejected. */
  skipTo(topicIndex: number, offset: number): void;
  onEventsMissed(error: GraphQLError): void;
}

/** Stands between the topics' logs and a `latest` subscriber, so that the logs never wait for the client. */
export class Conflater implements EventQueue {
  readonly #queue = new ConflationQueue();
  /** By topic, the offset of the last event that the filter rejected. A cursor may pass it once nothing waits. */
  readonly #rejected = new Map<number, number>();
  /** The delivery that is under way, or the wait for the client. */
  #work: Promise<void> | undefined;
  #isPaused = false;
  #ticks = 0;
  #timer: NodeJS.Timeout | undefined;
  /** Counts the calls of `clear`, so that an event whose filter was running meanwhile is dropped too. */
  #generation = 0;

  constructor(
    private readonly subscriber: Subscriber,
    private readonly source: ConflatedSource,
    private readonly budget: QueueBudget,
  ) {
    subscriber.operation.paced = true;
  }

  /** The promise is for the filter and the key function, which must see the events in order. */
  accept(event: NumberedEvent): MaybePromise<void> {
    const { subscriber } = this;
    const { options } = subscriber;
    const generation = this.#generation;
    if (options.filter && this.#isIdle) return this.#filterAndSend(event);
    // The filter comes first, or an event that it rejects could replace one that it passed.
    return andThen(passesFilter(subscriber, event.trigger), (passed) =>
      andThen(passed && this.#keyOf(event.trigger), (key) => {
        if (generation !== this.#generation) return;
        if (!passed) this.#reject(event);
        else if (this.#isIdle) this.#await(this.source.deliverEvent(event, passedUnder(options)));
        else this.#enqueue(event, key, options);
      }),
    );
  }

  /** A promise while events wait or are being delivered. More may be left when it settles. */
  whenWorkIsDone(): Promise<void> | undefined {
    return this.#work;
  }

  /** Sends nothing until `resume`. Settles once the delivery that is under way is done. */
  pause(): Promise<void> | undefined {
    this.#isPaused = true;
    return this.#work;
  }

  resume(): void {
    this.#isPaused = false;
    this.#drain();
  }

  clear(): void {
    this.#generation++;
    this.#rejected.clear();
    this.#queue.clear();
    this.#stopTicking();
  }

  weigh(): number {
    return this.#queue.bytes;
  }

  shed(error: GraphQLError): void {
    if (this.#queue.isConflating) this.source.onEventsMissed(error);
    else this.#queue.conflate();
  }

  get #isIdle(): boolean {
    if (this.#work || this.#isPaused || this.#queue.size > 0) return false;
    return this.subscriber.operation.isCaughtUp;
  }

  #keyOf({ event }: Trigger): MaybePromise<unknown> {
    const { latest } = this.subscriber.options;
    return typeof latest === 'function' ? this.subscriber.call(() => latest(event)) : undefined;
  }

  /** For a client that keeps up, the filter is asked only once, as a step of the delivery. */
  #filterAndSend(event: NumberedEvent): MaybePromise<void> {
    const answered = deferred();
    let isAnswered = false;
    const noteAnswer = (verdict: unknown): MaybePromise<unknown> =>
      andThen(verdict === true && this.#keyOf(event.trigger), () => {
        isAnswered = true;
        answered.resolve();
        return verdict;
      });
    const chooseFilter: ChooseFilter =
      ({ filter }) =>
      (...args) =>
        andThen(filter ? filter(...args) : true, noteAnswer);
    const delivery = this.source.deliverEvent(event, chooseFilter);
    this.#await(delivery);
    if (isThenable(delivery) && !isAnswered) return answered.promise;
  }

  #reject({ topicIndex, offset }: NumberedEvent): void {
    this.#rejected.set(topicIndex, offset);
    this.#drain();
  }

  #enqueue(event: NumberedEvent, key: unknown, filteredUnder: SourceOptions): void {
    const queue = this.#queue;
    const { limits } = this.budget;
    const trigger = event.trigger instanceof LogEntry ? event.trigger.unlinked() : event.trigger;
    queue.add({ ...event, trigger, key, filteredUnder, bytes: sizeOf(trigger), queuedAt: this.#ticks });
    if (queue.bytes > MAX_WAITING_BYTES || queue.size > limits.maxQueuedEvents) queue.conflate();
    if (queue.keys > limits.maxQueuedEvents)
      return this.source.onEventsMissed(overflowError(limits, 'maxQueuedEvents'));
    this.#timer ??= detached(() => setInterval(() => this.#tick(), TICK_MS).unref());
    this.budget.report(this, queue.bytes);
    this.#drain();
  }

  #tick(): void {
    this.#ticks++;
    const queuedAt = this.#queue.oldest?.queuedAt ?? Infinity;
    if (this.#ticks - queuedAt > MAX_WAIT_TICKS) this.#queue.conflate();
  }

  #drain(): void {
    while (!this.#work && !this.#isPaused && this.#queue.size > 0) {
      // Once its turn has come, the subscription sends one event, even if others have filled the socket again.
      this.#await(andThen(this.subscriber.operation.whenCaughtUp(), () => this.#sendOldest()));
    }
    if (this.#work || this.#queue.size > 0) return;
    this.#stopTicking();
    for (const [topicIndex, offset] of this.#rejected) this.source.skipTo(topicIndex, offset);
    this.#rejected.clear();
  }

  #sendOldest(): MaybePromise<unknown> {
    const event = this.#isPaused ? undefined : this.#queue.take();
    return event && this.source.deliverEvent(event, passedUnder(event.filteredUnder));
  }

  #await(pending: MaybePromise<unknown>): void {
    if (!isThenable(pending)) return;
    const goOn = (): void => {
      this.#work = undefined;
      this.#drain();
    };
    this.#work = Promise.resolve(pending)
      .then(goOn)
      .catch((error: unknown) => this.subscriber.fail(error));
  }

  #stopTicking(): void {
    if (this.#timer === undefined) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
    this.budget.report(this, 0);
  }
}

function sizeOf(trigger: Trigger): number {
  if (trigger.cached(SIZE) === undefined) trigger.cache(SIZE, BYTES_PER_ENTRY + estimateSize(trigger.event));
  return trigger.cached(SIZE) as number;
}

/** The filter is called again, for what it notes on the context. Its first answer stands, unless the rights changed. */
function passedUnder(earlier: SourceOptions): ChooseFilter {
  return (options): Filter | undefined => {
    const { filter } = options;
    return filter && options === earlier ? (...args) => andThen(filter(...args), () => true) : filter;
  };
}
