import { setImmediate as nextTurn } from 'node:timers/promises';
import type { ExecutionResult } from 'graphql';
import type { Payload } from '../../../protocol/payload.js';
import type { ResultRelay } from '../../pipeline/operation.js';
import { checkResult, toPayload, toResult } from '../../pipeline/plugins/results.js';
import { DONE } from '../../pubsub/source-iterator.js';
import { detached } from '../../support/detached.js';
import { unshared } from '../../support/error-codes.js';
import type { Logger } from '../../support/logger.js';
import { deferred, type MaybePromise } from '../../support/maybe-promise.js';
import { discard } from '../sources/iterator-source.js';
import type { Subscriber } from '../subscriber.js';

/** A plugin's iterator that never waits would hold the event loop for good. */
const RESULTS_PER_TURN = 256;

/** A delivery that waits to hear what the plugins make of its result. */
interface Offer {
  readonly result: ExecutionResult;
  /** Runs the rest of the delivery's steps. */
  readonly send: (payload: Payload) => MaybePromise<void>;
  readonly finish: () => void;
  isTaken: boolean;
}

interface Read {
  resolve(step: IteratorResult<ExecutionResult>): void;
  reject(error: unknown): void;
}

/** What `next` gives a `subscribe` hook: the results of the subscription's deliveries, one at a time. */
export class Results implements AsyncIterableIterator<ExecutionResult> {
  #offer: Offer | undefined;
  readonly #reads: Read[] = [];
  #isDone = false;

  [Symbol.asyncIterator](): this {
    return this;
  }

  next(): Promise<IteratorResult<ExecutionResult>> {
    // The plugins ask for more without having given a result for the last one, so they have dropped it.
    Results.claim(this)?.finish();
    return new Promise((resolve, reject) => {
      this.#reads.push({ resolve, reject });
      this.#match();
    });
  }

  return(): Promise<IteratorResult<ExecutionResult>> {
    this.#isDone = true;
    this.#match();
    return Promise.resolve(DONE);
  }

  // The server's side is static, so that a plugin sees only an iterator.

  static offer(results: Results, offer: Offer): void {
    results.#offer = offer;
    results.#match();
  }

  /** The delivery whose result the plugins have, if any. The caller must finish it. */
  static claim(results: Results): Offer | undefined {
    const offer = results.#offer;
    if (!offer?.isTaken) return undefined;
    results.#offer = undefined;
    return offer;
  }

  /** Says whether a plugin was waiting for a result, and so has been given the error. */
  static fail(results: Results, error: unknown): boolean {
    const read = results.#reads.shift();
    read?.reject(error);
    void results.return();
    return read !== undefined;
  }

  #match(): void {
    const offer = this.#offer;
    if (this.#isDone) {
      for (const read of this.#reads.splice(0)) read.resolve(DONE);
      if (offer && !offer.isTaken) offer.finish();
    } else if (offer && !offer.isTaken && this.#reads.length > 0) {
      offer.isTaken = true;
      this.#reads.shift()?.resolve({ done: false, value: offer.result });
    }
  }
}

/**
 * Passes a subscription's results through the iterator that its plugins have returned. The source, the group and the
 * cursor work as ever: a delivery hands its result to the plugins, and goes on with the result that they give next.
 */
export class Relay implements ResultRelay {
  readonly #iterator: AsyncIterator<unknown>;
  #subscriber: Subscriber | undefined;
  #isClosed = false;

  constructor(
    private readonly results: Results,
    output: AsyncIterable<unknown>,
    private readonly logger: Logger,
  ) {
    this.#iterator = output[Symbol.asyncIterator]();
  }

  start(subscriber: Subscriber): void {
    this.#subscriber = subscriber;
    detached(() => this.#pump(subscriber)).catch((error: unknown) => {
      if (this.#isClosed) return;
      this.close();
      subscriber.fail(error);
    });
  }

  pass(payload: Payload, send: Offer['send']): Promise<void> {
    const result = toResult(payload);
    payload.release();
    const { promise, resolve: finish } = deferred();
    Results.offer(this.results, { result, send, finish, isTaken: false });
    return promise;
  }

  takeCompletion(): boolean {
    void this.results.return();
    return !this.#isClosed;
  }

  takeFailure(error: unknown): boolean {
    const subscriber = this.#subscriber;
    if (this.#isClosed || !subscriber || !Results.fail(this.results, unshared(error))) return false;
    // A plugin that catches the error must not keep a subscription open whose source has failed.
    subscriber.pipeline.deadlines.start(subscriber.operation);
    return true;
  }

  close(): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    void this.results.return();
    Results.claim(this.results)?.finish();
    discard({ [Symbol.asyncIterator]: () => this.#iterator }, this.logger);
  }

  async #pump(subscriber: Subscriber): Promise<void> {
    const { operation } = subscriber;
    for (let count = 1; !this.#isClosed; count++) {
      const step = await this.#iterator.next();
      if (this.#isClosed) return;
      if (step.done) {
        this.close();
        return operation.complete();
      }
      const payload = toPayload(checkResult(step.value, 'subscribe'), subscriber.newScope());
      const offer = Results.claim(this.results);
      try {
        await (offer ? offer.send(payload) : this.#sendAdded(subscriber, payload));
      } finally {
        offer?.finish();
      }
      if (count % RESULTS_PER_TURN === 0) await nextTurn();
    }
  }

  /** Sends a result that no delivery waits for, such as a heartbeat. It has no cursor. */
  async #sendAdded(subscriber: Subscriber, payload: Payload): Promise<void> {
    const { operation } = subscriber;
    const shown = await operation.present(payload);
    await subscriber.whenAdmitted();
    if (this.#isClosed) return shown.release();
    subscriber.send(shown, undefined);
    await operation.whenWritable();
  }
}
