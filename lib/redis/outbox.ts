import { detached } from '../support/detached.js';
import type { Link } from './link.js';
import type { Publication, Store } from './store.js';

/** Limits on the publishes that Redis has not answered yet, sent or not. */
const MAX_PENDING = 100_000;
const MAX_PENDING_BYTES = 64 * 1024 * 1024;
/** Limits on one script call, during which Redis serves nobody else. */
const MAX_BATCH = 100;
const MAX_BATCH_BYTES = 256 * 1024;

interface Pending extends Publication {
  resolve(): void;
  reject(error: unknown): void;
}

/** Sends each topic's publishes in call order, those of one turn of the event loop together, and none twice. */
export class Outbox {
  readonly #link: Link;
  readonly #store: Store;
  /** By topic id, the publishes that wait for a listener on this node to start. */
  readonly #held = new Map<string, Pending[]>();
  #queue: Pending[] = [];
  #pending = 0;
  #pendingBytes = 0;
  #scheduled: NodeJS.Immediate | undefined;
  #onEmpty: (() => void) | undefined;

  constructor(link: Link, store: Store) {
    this.#link = link;
    this.#store = store;
  }

  publish(id: string, payload: Buffer): Promise<void> {
    if (!this.#link.isUp && !this.#link.isStarting) return Promise.reject(this.#link.downError());
    if (this.#pending >= MAX_PENDING || this.#pendingBytes >= MAX_PENDING_BYTES) {
      return Promise.reject(new Error('Cannot publish: too many events are waiting for Redis.'));
    }
    this.#pending++;
    this.#pendingBytes += payload.length;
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
    if (this.#link.isStarting) return;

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
  fail(): void {
    const error = this.#link.downError();
    this.#settle(this.#queue.splice(0), error);
    for (const held of this.#held.values()) this.#settle(held.splice(0), error);
  }

  /** Resolves once every publish has its answer. */
  drain(): Promise<void> {
    return this.#pending === 0 ? Promise.resolve() : new Promise((resolve) => (this.#onEmpty = resolve));
  }

  #enqueue(pending: Pending): void {
    this.#queue.push(pending);
    if (!this.#scheduled) detached(() => (this.#scheduled = setImmediate(() => this.flush())));
  }

  #send(batch: Pending[]): void {
    this.#store.publish(batch).then(
      () => this.#settle(batch),
      (error: unknown) => this.#settle(batch, error),
    );
  }

  #settle(batch: Pending[], error?: unknown): void {
    for (const pending of batch) {
      this.#pending--;
      this.#pendingBytes -= pending.payload.length;
      if (error) pending.reject(error);
      else pending.resolve();
    }
    if (this.#pending === 0) this.#onEmpty?.();
  }
}
