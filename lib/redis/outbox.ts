import { detached } from '../support/detached.js';
import type { Route } from './placement.js';
import type { Publication, Store } from './store.js';

/** Limits on the publishes that Redis has not answered yet, sent or not. */
const MAX_PENDING = 100_000;
const MAX_PENDING_BYTES = 64 * 1024 * 1024;
/** Limits on one script call, during which Redis serves nobody else. */
const MAX_BATCH = 100;
const MAX_BATCH_BYTES = 256 * 1024;

/** The publishes of a whole node that Redis has not answered yet. */
export interface Unanswered {
  count: number;
  bytes: number;
}

interface Pending extends Publication {
  resolve(): void;
  reject(error: unknown): void;
}

/** Sends each topic's publishes in call order, those of one turn of the event loop together, and none twice. */
export class Outbox {
  readonly #route: Route;
  readonly #unanswered: Unanswered;
  readonly #store: Store;
  /** By topic id, the publishes that wait for a listener on this node to start. */
  readonly #held = new Map<string, Pending[]>();
  #queue: Pending[] = [];
  #pending = 0;
  #batchesInFlight = 0;
  #scheduled: NodeJS.Immediate | undefined;
  #onEmpty: (() => void) | undefined;

  constructor(route: Route, store: Store, unanswered: Unanswered) {
    this.#route = route;
    this.#unanswered = unanswered;
    this.#store = store;
  }

  publish(id: string, payload: Buffer): Promise<void> {
    const { outage } = this.#route;
    if (outage) return Promise.reject(outage);
    if (this.#unanswered.count >= MAX_PENDING || this.#unanswered.bytes >= MAX_PENDING_BYTES) {
      return Promise.reject(new Error('Cannot publish: too many events are waiting for Redis.'));
    }
    this.#pending++;
    this.#unanswered.count++;
    this.#unanswered.bytes += payload.length;
    return new Promise((resolve, reject) => {
      const pending = { id, payload, resolve, reject };
      const held = this.#held.get(id);
      if (held) held.push(pending);
      else this.#enqueue(pending);
    });
  }

  /** Keeps a topic's later publishes back until `release`. */
  hold(id: string): void {
    this.#held.set(id, []);
  }

  release(id: string): void {
    for (const pending of this.#held.get(id) ?? []) this.#enqueue(pending);
    this.#held.delete(id);
  }

  /** Sends now what would be sent at the end of this turn. */
  flush(): void {
    clearImmediate(this.#scheduled);
    this.#scheduled = undefined;
    if (this.#route.isStarting) return;

    const queue = this.#queue;
    this.#queue = [];
    let batch: Pending[] = [];
    let bytes = 0;
    for (const pending of queue) {
      batch.push(pending);
      bytes += pending.payload.length;
      if (batch.length < MAX_BATCH && bytes < MAX_BATCH_BYTES) continue;
      this.#send(batch);
      batch = [];
      bytes = 0;
    }
    if (batch.length > 0) this.#send(batch);
  }

  /** Rejects everything that has not been sent, because the link is down. */
  fail(error: Error): void {
    this.#settle(this.#queue.splice(0), error);
    for (const held of this.#held.values()) this.#settle(held.splice(0), error);
  }

  /** Resolves once every publish has its answer. */
  drain(): Promise<void> {
    return this.#pending === 0 ? Promise.resolve() : new Promise((resolve) => (this.#onEmpty = resolve));
  }

  #enqueue(pending: Pending): void {
    this.#queue.push(pending);
    this.#schedule();
  }

  #schedule(): void {
    // Where a batch would only wait for the one before it, it may as well grow meanwhile.
    if (this.#scheduled || (this.#route.isSerial && this.#batchesInFlight > 0)) return;
    detached(() => (this.#scheduled = setImmediate(() => this.flush())));
  }

  #send(batch: Pending[]): void {
    const answered = (error?: unknown): void => {
      this.#batchesInFlight--;
      this.#settle(batch, error);
      if (this.#queue.length > 0) this.#schedule();
    };
    this.#batchesInFlight++;
    this.#store.publish(batch).then(() => answered(), answered);
  }

  #settle(batch: Pending[], error?: unknown): void {
    for (const pending of batch) {
      this.#pending--;
      this.#unanswered.count--;
      this.#unanswered.bytes -= pending.payload.length;
      if (error) pending.reject(error);
      else pending.resolve();
    }
    if (this.#pending === 0) this.#onEmpty?.();
  }
}
