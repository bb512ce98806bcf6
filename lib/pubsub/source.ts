import { setTimeout as sleep } from 'node:timers/promises';
import type { GraphQLError } from 'graphql';
import { ignore, type MaybePromise } from '../support/maybe-promise.js';
import type { Hub } from './hub.js';
import { Place } from './topic-readers.js';
import { currentPuller, directPuller, type Pulled } from './source-owner.js';
import type { Consumer } from './topic-log.js';

export type Filter = (event: unknown, context: unknown, topic: string | undefined) => unknown;

/** What a subscriber makes of its topics' events. */
export interface Reading {
  readonly filter?: Filter | undefined;
  readonly snapshot?: ((context: unknown) => unknown) | undefined;
  readonly latest?: boolean | ((event: unknown) => unknown) | undefined;
  /** Set for `pubsub.live`, whose events only say that the state has changed. */
  readonly throttle?: number | undefined;
}

let opened: Source[] | undefined;

/** Runs `open`, and lists the sources that it makes before its first `await`. */
export function collectSources<T>(into: Source[], open: () => T): T {
  const outer = opened;
  opened = into;
  try {
    return open();
  } finally {
    opened = outer;
  }
}

/** Frees the topics of a source that was dropped without being returned. */
const dropped = new FinalizationRegistry<Place>((place) => place.close());

const NO_CONTEXT = new Proxy(
  {},
  {
    get() {
      throw new TypeError('There is no context, since no subscription of a server reads this source.');
    },
  },
);

const DONE = { done: true, value: undefined } as const;

/** All that a topic holds of a source. It leads to the source only while a read waits, so an idle one can be collected. */
class Waiter implements Consumer {
  /** A live source has missed events, which only means that the state has changed. */
  skipped = false;
  #resolve: (() => void) | undefined;

  constructor(
    private readonly place: Place,
    private readonly isLive: boolean,
  ) {}

  wait(): Promise<void> {
    return new Promise((resolve) => (this.#resolve = resolve));
  }

  wake(): void {
    const { place } = this;
    const { overflow } = place;
    if (overflow && this.isLive) this.skipped = place.skip() > 0;
    else if (overflow) place.close(overflow);
    this.#resolve?.();
    this.#resolve = undefined;
  }
}

/** What a pub/sub gives a resolver. The server takes its place and bypasses the iterator; others iterate. */
export class Source implements AsyncIterableIterator<unknown>, Pulled {
  #place: Place | undefined;
  readonly #joined: Place['readers'];
  #ready: Promise<void> | undefined;
  #puller = currentPuller();
  readonly #maker = this.#puller;
  #reads: Promise<unknown> | undefined;
  #pendingReads = 0;
  #waiter: Waiter | undefined;
  /** When it last gave its snapshot, or said that the state has changed. */
  #statedAt: number | undefined;

  constructor(
    readonly hub: Hub,
    readonly topics: readonly string[],
    readonly reading: Reading,
    place = new Place(hub, topics),
  ) {
    this.#place = place;
    this.#joined = this.#place.readers;
    dropped.register(this, this.#place, this);
    opened?.push(this);
    this.#maker?.hold(this);
  }

  get ready(): Promise<void> {
    if (this.#ready) return this.#ready;
    this.#ready = Promise.all(this.#joined.map(({ topic }) => topic.whenStarted())).then(ignore);
    // Whoever reads the source is told as well.
    this.#ready.catch(ignore);
    return this.#ready;
  }

  /** Hands the place over. A source that is returned to a second subscriber starts anew for that one. */
  takePlace(): Place {
    const place = this.#place ?? new Place(this.hub, this.topics);
    this.#letGo();
    return place;
  }

  /** A source that takes this one's place, and has another filter. */
  withFilter(filter: Filter): Source {
    return new Source(this.hub, this.topics, { ...this.reading, filter }, this.takePlace());
  }

  /** Frees the topics if nobody has begun to read. One who comes later is told so. */
  closeIfUnread(failure: GraphQLError): void {
    if (this.#place?.consumer === undefined) this.#place?.close(failure);
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  next(): Promise<IteratorResult<unknown>> {
    const puller = (this.#puller = directPuller() ?? this.#puller ?? currentPuller());
    if (puller?.ended) return this.return();
    const place = this.#place;
    if (place && !this.#waiter) place.claim((this.#waiter = new Waiter(place, this.#isLive)));
    puller?.hold(this);
    const read = async (): Promise<IteratorResult<unknown>> => {
      try {
        return await this.#read();
      } catch (error) {
        void this.return();
        throw error;
      } finally {
        if (--this.#pendingReads === 0 && puller !== this.#maker) puller?.letGo(this);
      }
    };
    return (this.#reads = this.#pendingReads++ === 0 ? read() : this.#reads!.then(read, read));
  }

  return(): Promise<IteratorResult<unknown>> {
    this.#place?.close();
    this.#letGo();
    return Promise.resolve(DONE);
  }

  get #isLive(): boolean {
    return this.reading.throttle !== undefined;
  }

  #letGo(): void {
    this.#place = undefined;
    dropped.unregister(this);
    this.#maker?.letGo(this);
    this.#waiter?.wake();
  }

  async #read(): Promise<IteratorResult<unknown>> {
    const { filter, snapshot } = this.reading;
    if (this.#statedAt === undefined && (snapshot || this.#isLive)) {
      await this.ready;
      return this.#state();
    }
    for (let place = this.#place; place; place = this.#place) {
      const waiter = this.#waiter!;
      if (waiter.skipped && place.isFixed) return this.#state();
      const index = waiter.skipped ? -1 : place.next();
      if (index >= 0) {
        const { event, topic } = place.take(index);
        if (filter && (await this.#withContext((context) => filter(event, context, topic))) !== true)
          continue;
        return this.#isLive ? this.#state() : { done: false, value: event };
      }
      const { ending } = place;
      if (ending === null) break;
      if (ending && !this.#isLive) throw ending;
      if (ending) {
        waiter.skipped = true;
        place.rejoin();
      }
      await waiter.wait();
    }
    return this.return();
  }

  async #state(): Promise<IteratorResult<unknown>> {
    const { snapshot, throttle = 0 } = this.reading;
    const pause = (this.#statedAt ?? -Infinity) + throttle - performance.now();
    if (pause > 0) await sleep(pause);
    if (this.#place === undefined) return DONE;
    this.#statedAt = performance.now();
    if (snapshot) return { done: false, value: await this.#withContext(snapshot) };
    this.#place.skip();
    this.#waiter!.skipped = false;
    return { done: false, value: undefined };
  }

  #withContext(use: (context: unknown) => unknown): MaybePromise<unknown> {
    return this.#puller ? this.#puller.withContext(use) : use(NO_CONTEXT);
  }
}
