import { setImmediate as nextTurn } from 'node:timers/promises';
import { eventsLost } from '../../pubsub/errors.js';
import type { PubSubSource } from '../../pubsub/source.js';
import { type OwnedSource, pullAs, type SourceOwner } from '../../pubsub/source-owner.js';
import { Trigger } from '../../pubsub/trigger.js';
import { detached } from '../../support/detached.js';
import type { Logger } from '../../support/logger.js';
import { attempt, type MaybePromise } from '../../support/maybe-promise.js';
import { deliver } from '../delivery/deliver.js';
import type { Subscriber } from '../subscriber.js';
import type { SubscriptionSource } from './source.js';

/** An iterator that never waits would hold the event loop for good. */
const PULLS_PER_TURN = 256;

export interface IteratorSourceOptions {
  /** The pub/sub sources that the `subscribe` resolver made. */
  readonly opened: readonly PubSubSource[];
  readonly wantsCursor: boolean;
  readonly logger: Logger;
  /** Hears of each pub/sub source that the iterator makes or reads. Throws if there is no room for its topics. */
  admitSource(source: OwnedSource): void;
}

/** Delivers the values of any async iterable, no faster than the client reads. */
export class IteratorSource implements SubscriptionSource, SourceOwner {
  readonly #held = new Set<OwnedSource>();
  /** Undefined once the iterator has ended or been returned. */
  #iterator: AsyncIterator<unknown> | undefined;

  constructor(
    private readonly subscriber: Subscriber,
    iterable: AsyncIterable<unknown>,
    private readonly options: IteratorSourceOptions,
  ) {
    this.#iterator = iterable[Symbol.asyncIterator]();
  }

  get ended(): boolean {
    return this.subscriber.ended;
  }

  start(): void {
    const { subscriber } = this;
    subscriber.goLive();
    if (this.options.wantsCursor) subscriber.operation.sendCursor(null);
    this.#pump().catch((error: unknown) => subscriber.fail(error));
  }

  /** An iterator has no place in a topic that another could take over. */
  canFollow(): boolean {
    return false;
  }

  follow(): void {}

  close(): void {
    const iterator = this.#iterator;
    this.#iterator = undefined;
    if (iterator) returnQuietly(() => iterator, this.options.logger);
    for (const source of this.#held) source.return();
    for (const source of this.options.opened)
      source.closeIfUnread(eventsLost('the subscription that it was opened for ended'));
  }

  withContext<T>(use: (context: unknown) => MaybePromise<T>): MaybePromise<T> {
    return this.subscriber.withContext(use);
  }

  hold(source: OwnedSource): void {
    try {
      this.options.admitSource(source);
    } catch (error) {
      this.subscriber.fail(error);
    }
    if (this.ended) source.return();
    else this.#held.add(source);
  }

  release(source: OwnedSource): void {
    this.#held.delete(source);
  }

  async #pump(): Promise<void> {
    const { subscriber } = this;
    for (let pulls = 1; this.#iterator; pulls++) {
      const iterator = this.#iterator;
      const step = await detached(() => pullAs(this, () => iterator.next()));
      if (subscriber.ended) return;
      if (step.done) {
        this.#iterator = undefined;
        return subscriber.operation.complete();
      }
      await deliver(subscriber, new Trigger('event', step.value));
      if (pulls % PULLS_PER_TURN === 0) await nextTurn();
      await subscriber.operation.whenWritable();
    }
  }
}

/** Returns an iterable that nobody will read. */
export function discard(iterable: AsyncIterable<unknown>, logger: Logger): void {
  returnQuietly(() => iterable[Symbol.asyncIterator](), logger);
}

function returnQuietly(getIterator: () => AsyncIterator<unknown>, logger: Logger): void {
  void attempt<unknown>(
    () => detached(() => getIterator().return?.()),
    (err) => logger.error({ err }, "A subscription's source threw as it was returned."),
  );
}
