import type { Client, FormattedExecutionResult, Sink, SubscribePayload } from 'graphql-ws/client';
import type { Backoff } from './backoff.js';
import { operationType, type OperationType } from './operation-type.js';
import type { ClientOptions } from './options.js';
import { PatchedResult } from './patches.js';

export type Result = FormattedExecutionResult<Record<string, unknown>, unknown>;

interface Position {
  readonly cursor?: string | null;
  readonly startsWithState?: boolean;
}

/** What the operations of one client share. */
export interface OperationHost {
  readonly client: Client;
  readonly backoff: Backoff;
  readonly running: Set<Operation>;
  readonly onGap: ClientOptions['onGap'];
  readonly onLive: ClientOptions['onLive'];
  readonly patches: boolean;
}

/** A resumed subscription need not be told that it is live, so one that has lasted this long is taken to be. */
const SETTLED_AFTER = 30_000;

/** One query, mutation or subscription, across as many sockets as it takes. */
export class Operation {
  readonly #host: OperationHost;
  readonly #payload: SubscribePayload;
  readonly #sink: Sink<Result>;
  /** Undefined, as for a persisted id, is as careful as a mutation until a cursor shows a subscription. */
  #type: OperationType | undefined;
  /** Undefined until the server names one, and null if the source cannot resume. */
  #cursor: string | null | undefined;
  /** When it was sent on the current socket. */
  #sentAt: number | undefined;
  #isAnswered = false;
  #hasGap = false;
  #isConfirmed = false;
  #brokerRetries = 0;
  #patchRetries = 0;
  readonly #patched: PatchedResult | undefined;
  /** Counts the calls of `start`, so that what graphql-ws still says of an earlier one is ignored. */
  #attempt = 0;
  #unsubscribe = (): void => {};

  constructor(host: OperationHost, payload: SubscribePayload, sink: Sink<Result>) {
    this.#host = host;
    this.#payload = payload;
    this.#sink = sink;
    this.#patched = host.patches ? new PatchedResult() : undefined;
    this.#type =
      operationType(payload.query ?? '', payload.operationName) ??
      (payload.extensions?.resume ? 'subscription' : undefined);
  }

  start(): void {
    this.#host.running.add(this);
    // graphql-ws insists on a query, and the server takes an empty one as absent.
    const payload = { ...this.#payload, query: this.#payload.query ?? '' };
    // graphql-ws serializes the payload each time it sends it, and gives no other sign of sending.
    Object.defineProperty(payload, 'toJSON', { value: () => this.#sending(payload) });
    this.#attempt++;
    const attempt = this.#attempt;
    this.#unsubscribe = this.#host.client.subscribe(payload, {
      next: (result) => attempt === this.#attempt && this.#next(result),
      error: (error) => attempt === this.#attempt && this.#error(error),
      complete: () => attempt === this.#attempt && this.#end() && this.#sink.complete(),
    });
  }

  /** As in graphql-ws, the sink is completed, but not before this returns. */
  cancel(): void {
    if (this.#end()) queueMicrotask(() => this.#sink.complete());
  }

  /** The socket is gone. graphql-ws sends again whatever does not end here. */
  interrupt(cause: unknown): void {
    if (this.#sentAt === undefined) return;
    this.#sentAt = undefined;
    if (this.#type === 'subscription') return;
    if (this.#isAnswered) return this.cancel();
    if (this.#type === 'query' || this.#type === 'live query' || !this.#end()) return;
    const error = new Error(
      'The connection closed before the mutation was answered. It may have run, so it was not sent again.',
      { cause },
    );
    queueMicrotask(() => this.#sink.error(Object.assign(error, { code: 'MUTATION_INTERRUPTED' })));
  }

  #maySubscribe(): boolean {
    return this.#type !== 'query' && this.#type !== 'mutation';
  }

  #sending(payload: SubscribePayload): SubscribePayload {
    this.#sentAt = Date.now();
    this.#hasGap = this.#cursor === null;
    this.#isConfirmed = false;
    if (!this.#maySubscribe()) return { ...payload };
    const resume = this.#cursor === null ? true : (this.#cursor ?? payload.extensions?.resume ?? true);
    const confirm = this.#host.onLive && typeof resume === 'string' && { confirm: true };
    const patches = this.#patched && { patches: true };
    this.#patched?.restart();
    return { ...payload, extensions: { ...patches, ...payload.extensions, resume, ...confirm } };
  }

  #next(result: Result): void {
    if (!this.#host.running.has(this)) return;
    this.#brokerRetries = 0;
    if (this.#maySubscribe()) {
      const { cursor, startsWithState } = (result.extensions ?? {}) as Position;
      if (cursor !== undefined && !('data' in result || 'errors' in result))
        return this.#live(cursor, startsWithState);
      if (cursor !== undefined && this.#type) this.#cursor = cursor;
    }
    const whole = this.#patched ? this.#patched.resultOf(result) : result;
    if (whole === undefined) return this.#subscribeAgain();
    if (whole !== result && 'patch' in result) this.#patchRetries = 0;
    this.#isAnswered = true;
    this.#sink.next(whole);
  }

  /** A patch did not fit the last result. The new subscription starts with a whole one. */
  #subscribeAgain(): void {
    const { backoff, running } = this.#host;
    const leave = this.#unsubscribe;
    const retries = this.#patchRetries;
    this.#attempt++;
    this.#patchRetries++;
    // The old subscription ends only after the new one has begun, or a lazy client would close its socket.
    const replace = (): void => {
      if (!running.has(this)) return;
      this.start();
      leave();
    };
    const waited = retries === 0 ? Promise.resolve() : backoff.wait(retries);
    waited.then(replace, (reason: unknown) => this.#end() && this.#sink.error(reason));
  }

  #live(cursor: string | null, startsWithState = false): void {
    this.#type = 'subscription';
    this.#cursor = cursor;
    if (this.#isConfirmed) return;
    this.#isConfirmed = true;
    this.#host.onLive?.(this.#payload);
    if (this.#hasGap && !startsWithState) this.#host.onGap?.(this.#payload);
  }

  #error(error: unknown): void {
    const { backoff, running } = this.#host;
    if (Date.now() - (this.#sentAt ?? Infinity) > SETTLED_AFTER) this.#brokerRetries = 0;
    this.#sentAt = undefined;
    const mayRetry = this.#maySubscribe() && running.has(this);
    if (!mayRetry || !isBrokerUnavailable(error) || this.#brokerRetries >= backoff.attempts) {
      if (this.#end()) this.#sink.error(error);
      return;
    }
    backoff.wait(this.#brokerRetries++).then(
      () => running.has(this) && this.start(),
      (reason: unknown) => this.#end() && this.#sink.error(reason),
    );
  }

  /** True the first time only, so that the sink hears of one ending. */
  #end(): boolean {
    if (!this.#host.running.delete(this)) return false;
    // Unsubscribed inside `next`, graphql-ws counts a `complete` in the same tick as a second ending. It then
    // believes that one operation fewer is running, and does not reconnect for the last.
    if (this.#sentAt === undefined) this.#unsubscribe();
    else queueMicrotask(this.#unsubscribe);
    return true;
  }
}

function isBrokerUnavailable(error: unknown): boolean {
  if (!Array.isArray(error)) return false;
  return (error as NonNullable<Result['errors']>).some((e) => e.extensions?.code === 'BROKER_UNAVAILABLE');
}
