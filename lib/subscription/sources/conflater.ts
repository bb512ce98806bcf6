import type { GraphQLError } from 'graphql';
import { estimateSize } from '../../support/estimate-size.js';
import type { Occasion } from '../../pubsub/trigger.js';
import { overflowError, type Queue, type Queues } from '../../pubsub/queue-budget.js';
import type { Reading } from '../../pubsub/source.js';
import { detached } from '../../support/detached.js';
import { andThen, ignore, isThenable, type MaybePromise } from '../../support/maybe-promise.js';
import type { Bookmark } from './cursor-tracker.js';
import type { Manner, Subscriber } from './source.js';
import { type Waiting, WaitingRoom } from './conflation-queue.js';

/** A reader is behind once an event has waited this many ticks. By the clock, a blocked event loop would be its fault. */
const TICKS_OF_GRACE = 4;
const TICK = 100;
/** Or once this much waits for it. */
const MAX_BURST_BYTES = 8 * 1024 * 1024;
const BYTES_PER_ENTRY = 256;
/** The key under which an event remembers its size. */
const SIZE = {};

/** Stands between a topic's log and a `latest` subscriber, so that the log never waits for the client. */
export class Conflater implements Queue {
  readonly #room = new WaitingRoom();
  /** For each topic, the offset of the last event that was filtered out while others waited. */
  #rejected: { bookmark: Bookmark; offsets: Map<number, number> } | undefined;
  /** The delivery that is under way, or the wait for the client. */
  #working: Promise<void> | undefined;
  #paused = false;
  #ticks = 0;
  #timer: NodeJS.Timeout | undefined;
  #generation = 0;

  constructor(
    private readonly subscriber: Subscriber,
    private readonly queues: Queues,
    private readonly onOverflow: (error: GraphQLError) => void,
  ) {
    subscriber.operation.paced = true;
  }

  /** A promise is for the filter and the key function, which see the events in order. */
  accept(
    occasion: Occasion,
    index: number,
    offset: number,
    bookmark: Bookmark | undefined,
  ): MaybePromise<void> {
    const { subscriber } = this;
    const { reading } = subscriber;
    const event = { occasion, index, offset, bookmark };
    const generation = this.#generation;
    if (reading.filter && this.#isIdle) return this.#sendAtOnce(event);
    // The filter comes first, or an event that it rejects could replace one that it passed.
    return andThen(subscriber.wants(occasion), (wanted) =>
      andThen(wanted && this.#keyOf(occasion), (key) => {
        if (generation !== this.#generation) return;
        if (!wanted) this.#reject(event);
        else if (!this.#isIdle) this.#keep(event, key, reading);
        else this.#work(this.#send(event, reading.filter && passedUnder(reading)));
      }),
    );
  }

  /** Undefined if nothing waits. */
  whenEmpty(): Promise<void> | undefined {
    return this.#working;
  }

  /** Sends nothing until `resume`. Settles once what is under way is done. */
  pause(): Promise<void> | undefined {
    this.#paused = true;
    return this.#working;
  }

  resume(): void {
    this.#paused = false;
    this.#pump();
  }

  clear(): void {
    this.#generation++;
    this.#rejected = undefined;
    this.#room.clear();
    this.#rest();
  }

  weigh(): number {
    return this.#room.bytes;
  }

  shed(error: GraphQLError): void {
    if (this.#room.isBehind) this.onOverflow(error);
    else this.#room.fallBehind();
  }

  get #isIdle(): boolean {
    return (
      !this.#working && !this.#paused && this.#room.size === 0 && !this.subscriber.operation.whenCaughtUp()
    );
  }

  #keyOf({ event }: Occasion): MaybePromise<unknown> {
    const { latest } = this.subscriber.reading;
    return typeof latest === 'function' ? this.subscriber.call(() => latest(event)) : undefined;
  }

  /** For a reader that keeps up, the filter is asked only once: as part of the delivery. */
  #sendAtOnce(event: Numbered): MaybePromise<void> {
    let isAsked = false;
    let onAsked = ignore;
    const asked = (verdict: unknown): unknown => ((isAsked = true), onAsked(), verdict);
    const sent = this.#send(event, {
      filter:
        ({ filter }) =>
        (...args) =>
          andThen(filter ? filter(...args) : true, (verdict) =>
            andThen(verdict === true && this.#keyOf(event.occasion), () => asked(verdict)),
          ),
    });
    this.#work(sent);
    if (isThenable(sent) && !isAsked) return new Promise<void>((resolve) => (onAsked = resolve));
  }

  #send({ occasion, index, offset, bookmark }: Numbered, manner: Manner | undefined): MaybePromise<unknown> {
    const sent = this.subscriber.deliver(occasion, bookmark?.cursorAt(index, offset, occasion), manner);
    return bookmark ? bookmark.pass(index, offset, sent) : sent;
  }

  /** A cursor must not pass an event that still waits. */
  #reject({ index, offset, bookmark }: Numbered): void {
    if (!bookmark) return;
    (this.#rejected ??= { bookmark, offsets: new Map() }).offsets.set(index, offset);
    this.#pump();
  }

  #keep(event: Numbered, key: unknown, reading: Reading): void {
    const room = this.#room;
    const occasion = event.occasion.unlinked();
    if (occasion.recall(SIZE) === undefined) occasion.remember(SIZE, estimateSize(occasion.event));
    const bytes = BYTES_PER_ENTRY + (occasion.recall(SIZE) as number);
    room.add({ ...event, occasion, key, reading, bytes, since: this.#ticks });
    const { limits } = this.queues;
    if (room.bytes > MAX_BURST_BYTES || room.size > limits.maxQueuedEvents) room.fallBehind();
    if (room.keys > limits.maxQueuedEvents) return this.onOverflow(overflowError(limits));
    this.#timer ??= detached(() => setInterval(() => this.#tick(), TICK).unref());
    this.queues.report(this, room.bytes);
    this.#pump();
  }

  #tick(): void {
    if (++this.#ticks - (this.#room.oldest?.since ?? Infinity) > TICKS_OF_GRACE) this.#room.fallBehind();
  }

  #work(pending: MaybePromise<unknown>): void {
    if (!isThenable(pending)) return;
    this.#working = Promise.resolve(pending)
      .then(() => {
        this.#working = undefined;
        this.#pump();
      })
      .catch((error: unknown) => this.subscriber.fail(error));
  }

  #pump(): void {
    const { operation } = this.subscriber;
    while (!this.#working && !this.#paused && this.#room.size > 0) {
      const wait = operation.whenCaughtUp();
      const next = wait ? undefined : this.#room.take();
      this.#work(next ? this.#send(next, passedUnder(next.reading)) : wait);
    }
    if (this.#working || this.#room.size > 0) return;
    this.#rest();
    const { bookmark, offsets = [] } = this.#rejected ?? {};
    this.#rejected = undefined;
    for (const [index, offset] of offsets)
      if (offset > bookmark!.offsets[index]) void bookmark!.pass(index, offset, false);
  }

  #rest(): void {
    if (this.#timer === undefined) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
    this.queues.report(this, 0);
  }
}

type Numbered = Pick<Waiting, 'occasion' | 'index' | 'offset' | 'bookmark'>;

/** The filter is called again, for what it notes on the context. Its first answer stands, unless the rights changed. */
function passedUnder(earlier: Reading): Manner {
  return {
    filter(reading) {
      const { filter } = reading;
      return filter && reading === earlier ? (...args) => andThen(filter(...args), () => true) : filter;
    },
  };
}
