import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Hub } from '../../pubsub/hub.js';
import { Occasion } from '../../pubsub/trigger.js';
import { type Pulled, type Puller, pullFor } from '../../pubsub/source-owner.js';
import type { Source } from '../../pubsub/source.js';
import { eventsLost } from '../../pubsub/topic-log.js';
import { detached } from '../../support/detached.js';
import type { Logger } from '../../support/logger.js';
import { attempt, type MaybePromise } from '../../support/maybe-promise.js';
import type { Feed, Subscriber } from './source.js';

/** An iterator that never waits would hold the event loop for good. */
const PULLS_PER_TURN = 256;

export interface IteratorHost {
  readonly logger: Logger;
  /** Hears of each pub/sub that the iterator reads from. */
  notice(hub: Hub): void;
}

/** Feeds a subscription from any async iterable, no faster than its client reads. */
export class IteratorFeed implements Feed, Puller {
  readonly place = undefined;
  readonly #held = new Set<Pulled>();
  /** Undefined once it has ended or been returned. */
  #iterator: AsyncIterator<unknown> | undefined;

  /** `opened` are the sources that the `subscribe` resolver made. */
  constructor(
    private readonly subscriber: Subscriber,
    source: AsyncIterable<unknown>,
    private readonly opened: readonly Source[],
    private readonly wantsCursor: boolean,
    private readonly host: IteratorHost,
  ) {
    this.#iterator = source[Symbol.asyncIterator]();
  }

  get ended(): boolean {
    return this.subscriber.operation.ended;
  }

  withContext<T>(use: (context: unknown) => MaybePromise<T>): MaybePromise<T> {
    return this.subscriber.withContext(use);
  }

  hold(source: Pulled): void {
    this.host.notice(source.hub);
    if (this.ended) source.return();
    else this.#held.add(source);
  }

  letGo(source: Pulled): void {
    this.#held.delete(source);
  }

  start(): void {
    this.subscriber.goLive();
    if (this.wantsCursor) this.subscriber.operation.sendCursor(null);
    this.#pump().catch((error: unknown) => this.subscriber.fail(error));
  }

  rightsChanged(): void {}

  close(): void {
    const iterator = this.#iterator;
    this.#iterator = undefined;
    if (iterator) quietly(() => iterator.return?.(), this.host.logger);
    for (const source of this.#held) source.return();
    for (const source of this.opened)
      source.closeIfUnread(eventsLost('the subscription that it was opened for ended'));
  }

  async #pump(): Promise<void> {
    const { operation } = this.subscriber;
    for (let pulls = 1; this.#iterator; pulls++) {
      const iterator = this.#iterator;
      const step = await detached(() => pullFor(this, () => iterator.next()));
      if (operation.ended) return;
      if (step.done) {
        this.#iterator = undefined;
        return operation.complete();
      }
      await this.subscriber.deliver(new Occasion(step.value), undefined);
      if (pulls % PULLS_PER_TURN === 0) await nextTurn();
      await operation.whenWritable();
    }
  }
}

/** Returns a source that nobody will read. */
export function discard(source: AsyncIterable<unknown>, logger: Logger): void {
  quietly(() => source[Symbol.asyncIterator]().return?.(), logger);
}

function quietly(close: () => unknown, logger: Logger): void {
  void attempt(
    () => detached(close),
    (err) => logger.error({ err }, "A subscription's source threw as it was returned."),
  );
}
