import { andThen, type MaybePromise } from '../support/maybe-promise.js';
import type { Hub } from './hub.js';
import { type Consumer, overflowError, type Reader } from './topic.js';

export type Filter = (event: unknown, context: unknown) => unknown;

/** A subscription whose own iterator reads from sources, as an async generator around `pubsub.subscribe` does. */
export interface Puller {
  newContext(): MaybePromise<unknown>;
  /** Sources on which it is waiting now. It returns them when it ends, since a waiting generator cannot. */
  readonly waitingOn: Set<Source>;
}

let currentPuller: Puller | undefined;
let opened: Source[] | undefined;

/** Runs `pull`, and ties the sources that it reads from before its first `await` to `puller`. */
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

/** Frees the topic of a source that was dropped unread. */
const unread = new FinalizationRegistry<Reader>((reader) => {
  if (reader.consumer === undefined) reader.close();
});

const NO_CONTEXT = new Proxy(
  {},
  {
    get() {
      throw new TypeError(
        'This filter has no context. Return "pubsub.subscribe(…)" from the resolver as it is.',
      );
    },
  },
);

const DONE = { done: true, value: undefined } as const;

/** What `pubsub.subscribe` returns. The server takes its reader and bypasses the iterator; others iterate. */
export class Source implements AsyncIterableIterator<unknown>, Consumer {
  #reader: Reader | undefined;
  #puller: Puller | undefined;
  #reads: Promise<unknown> | undefined;
  #pendingReads = 0;
  #onWake: (() => void) | undefined;

  constructor(
    readonly hub: Hub,
    readonly topic: string,
    readonly filter: Filter | undefined,
  ) {
    this.#reader = hub.read(topic);
    unread.register(this, this.#reader, this);
    opened?.push(this);
  }

  /** Hands the position over. A source that is returned to a second subscriber starts anew for that one. */
  takeReader(): Reader {
    const reader = this.#reader ?? this.hub.read(this.topic);
    this.#reader = undefined;
    unread.unregister(this);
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
    const puller = currentPuller;
    this.#puller = puller ?? this.#puller;
    if (this.#reader && this.#reader.consumer === undefined) {
      this.#reader.claim(this);
      unread.unregister(this);
    }
    puller?.waitingOn.add(this);
    const read = async (): Promise<IteratorResult<unknown>> => {
      try {
        return await this.#read();
      } catch (error) {
        void this.return();
        throw error;
      } finally {
        puller?.waitingOn.delete(this);
        this.#pendingReads--;
      }
    };
    return (this.#reads = this.#pendingReads++ === 0 ? read() : this.#reads!.then(read, read));
  }

  return(): Promise<IteratorResult<unknown>> {
    this.#reader?.close();
    this.#reader = undefined;
    this.#onWake?.();
    return Promise.resolve(DONE);
  }

  wake(): void {
    const limit = this.hub.maxQueuedEvents;
    if (this.#reader && this.#reader.lag > limit) this.#reader.close(overflowError(limit));
    this.#onWake?.();
  }

  async #read(): Promise<IteratorResult<unknown>> {
    for (let reader = this.#reader; reader; reader = this.#reader) {
      const { slot, topic } = reader;
      if (slot?.next) {
        reader.slot = slot.next;
        if (!this.filter || (await this.#passes(slot.event)) === true)
          return { done: false, value: slot.event };
      } else if (slot && topic.ending === undefined) {
        await new Promise<void>((resolve) => (this.#onWake = resolve));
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
    return andThen(this.#puller.newContext(), (context) => this.filter!(event, context));
  }
}
