import { setImmediate as nextTurn } from 'node:timers/promises';
import { type Puller, pullFor, type Source } from '../realtime/source.js';
import { detached } from '../support/detached.js';
import type { Logger } from '../support/logger.js';
import { attempt, type MaybePromise } from '../support/maybe-promise.js';
import type { Feed, Subscriber } from './feed.js';

/** An iterator that never waits would hold the event loop for good. */
const PULLS_PER_TURN = 256;

/** Feeds a subscription from any async iterable, no faster than its client reads. */
export class IteratorFeed implements Feed, Puller {
  readonly topic = undefined;
  readonly waitingOn = new Set<Source>();
  /** Undefined once it has ended or been returned. */
  #iterator: AsyncIterator<unknown> | undefined;

  constructor(
    private readonly subscription: Subscriber,
    source: AsyncIterable<unknown>,
    private readonly wantsCursor: boolean,
    private readonly logger: Logger,
  ) {
    this.#iterator = source[Symbol.asyncIterator]();
  }

  get ended(): boolean {
    return this.subscription.operation.ended;
  }

  reads(): boolean {
    return false;
  }

  newContext(): MaybePromise<unknown> {
    return this.subscription.newContext();
  }

  start(): void {
    const { operation } = this.subscription;
    this.subscription.goLive();
    if (this.wantsCursor) operation.sendCursor(null);
    this.#pump().catch((error: unknown) => this.subscription.fail(error));
  }

  close(): void {
    const iterator = this.#iterator;
    this.#iterator = undefined;
    if (iterator) quietly(() => iterator.return?.(), this.logger);
    for (const source of this.waitingOn) void source.return();
  }

  async #pump(): Promise<void> {
    const { operation } = this.subscription;
    for (let pulls = 1; this.#iterator; pulls++) {
      const iterator = this.#iterator;
      const step = await detached(() => pullFor(this, () => iterator.next()));
      if (operation.ended) return;
      if (step.done) {
        this.#iterator = undefined;
        return operation.complete();
      }
      await this.subscription.deliver(step.value, undefined, undefined);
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
