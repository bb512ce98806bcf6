import { detached } from '../support/detached.js';
import { andThen, type MaybePromise } from '../support/maybe-promise.js';
import type { Hub } from './hub.js';
import { type Consumer, overflowError, type Reader } from './topic.js';

export type Filter = (event: unknown, context: unknown) => unknown;

/** A subscription whose own iterator reads from sources, as an async generator around `pubsub.subscribe` does. */
export interface Puller {
  readonly ended: boolean;
  newContext(): MaybePromise<unknown>;
  /** Sources on which it is waiting now. It returns them when it ends, since a waiting generator cannot. */
  readonly waitingOn: Set<Source>;
}

let currentPuller: Puller | undefined;
let opened: Source[] | undefined;

/** Runs `pull`, and ties the sources that it makes or reads before its first `await` to `puller`, for good. */
export function pullFor<T>(puller: Puller, pull: () => T): T {
  const outer = currentPuller;
  currentPuller = puller;
  try {
    return pull();
  } finally {
    currentPuller = outer;
  }
}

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

/** Frees the topic of a source that was dropped without being returned. */
const dropped = new FinalizationRegistry<Reader>((reader) => reader.close());

const NO_CONTEXT = new Proxy(
  {},
  {
    get() {
      throw new TypeError(
        'This filter has no context. Return "pubsub.subscribe(…)" from the resolver as it is, or call it ' +
          'before the first "await" of the generator that reads it.',
      );
    },
  },
);

const DONE = { done: true, value: undefined } as const;

/** All that a topic holds of a source. It leads to the source only while a read waits, so an idle one can be collected. */
class Waiter implements Consumer {
  #resolve: (() => void) | undefined;

  constructor(private readonly reader: Reader) {}

  wait(): Promise<void> {
    return new Promise((resolve) => (this.#resolve = resolve));
  }

  wake(): void {
    const { reader } = this;
    const limit = reader.topic.owner.maxQueuedEvents;
    if (reader.lag > limit) reader.close(overflowError(limit));
    this.#resolve?.();
    this.#resolve = undefined;
  }
}

/** What `pubsub.subscribe` returns. The server takes its reader and bypasses the iterator; others iterate. */
export class Source implements AsyncIterableIterator<unknown> {
  #reader: Reader | undefined;
  #puller = currentPuller;
  #reads: Promise<unknown> | undefined;
  #pendingReads = 0;
  #waiter: Waiter | undefined;

  constructor(
    readonly hub: Hub,
    readonly topic: string,
    readonly filter: Filter | undefined,
  ) {
    this.#reader = hub.read(topic);
    dropped.register(this, this.#reader, this);
    opened?.push(this);
  }

  /** Hands the position over. A source that is returned to a second subscriber starts anew for that one. */
  takeReader(): Reader {
    const reader = this.#reader ?? this.hub.read(this.topic);
    this.#letGo();
    return reader;
  }

  /** Frees the topic if nobody has begun to read. One who comes later is told so. */
  closeIfUnread(failure: Reader['failure']): void {
    if (this.#reader?.consumer === undefined) this.#reader?.close(failure);
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  next(): Promise<IteratorResult<unknown>> {
    // A generator that skips an event asks for the next after an `await`, when no puller is current.
    const puller = (this.#puller = currentPuller ?? this.#puller);
    if (puller?.ended) return this.return();
    if (this.#reader && !this.#waiter) this.#reader.claim((this.#waiter = new Waiter(this.#reader)));
    puller?.waitingOn.add(this);
    const read = async (): Promise<IteratorResult<unknown>> => {
      try {
        return await this.#read();
      } catch (error) {
        void this.return();
        throw error;
      } finally {
        if (--this.#pendingReads === 0) puller?.waitingOn.delete(this);
      }
    };
    return (this.#reads = this.#pendingReads++ === 0 ? read() : this.#reads!.then(read, read));
  }

  return(): Promise<IteratorResult<unknown>> {
    this.#reader?.close();
    this.#letGo();
    return Promise.resolve(DONE);
  }

  #letGo(): void {
    this.#reader = undefined;
    dropped.unregister(this);
    this.#waiter?.wake();
  }

  async #read(): Promise<IteratorResult<unknown>> {
    for (let reader = this.#reader; reader; reader = this.#reader) {
      const { slot, topic } = reader;
      if (slot?.next) {
        reader.slot = slot.next;
        if (!this.filter || (await this.#passes(slot.event)) === true)
          return { done: false, value: slot.event };
      } else if (slot && topic.ending === undefined) {
        await this.#waiter!.wait();
      } else {
        const failure = reader.failure ?? topic.ending;
        if (failure) throw failure;
        break;
      }
    }
    return this.return();
  }

  #passes(event: unknown): MaybePromise<unknown> {
    if (!this.#puller) return this.filter!(event, NO_CONTEXT);
    const puller = this.#puller;
    return detached(() => andThen(puller.newContext(), (context) => this.filter!(event, context)));
  }
}
