import { detached } from '../../support/detached.js';
import { type Deferred, deferred } from '../../support/maybe-promise.js';
import type { Partition, Publication } from './driver.js';
import type { NodeResources } from './node-resources.js';

/** These bound the publishes of a whole node that the store has not answered. */
const MAX_UNANSWERED = 100_000;
const MAX_UNANSWERED_BYTES = 64 * 1024 * 1024;
/** These bound one `append`, during which the store may serve nobody else. */
const MAX_BATCH = 100;
const MAX_BATCH_BYTES = 256 * 1024;

interface PendingPublish extends Publication {
  resolve(): void;
  reject(error: unknown): void;
}

/** Sends one partition's publishes: each topic's in call order, those of one turn of the event loop together, none twice. */
export class PublishQueue {
  readonly #partition: Partition;
  readonly #node: NodeResources;
  /** By topic id, the publishes that wait for this node's listener to start. */
  readonly #held = new Map<string, PendingPublish[]>();
  #queue: PendingPublish[] = [];
  #unanswered = 0;
  #batchesInFlight = 0;
  #scheduledFlush: NodeJS.Immediate | undefined;
  #drained: Deferred | undefined;

  constructor(partition: Partition, node: NodeResources) {
    this.#partition = partition;
    this.#node = node;
  }

  publish(id: string, payload: Buffer): Promise<void> {
    const { outage } = this.#partition;
    if (outage) return Promise.reject(outage);
    const { unanswered, storeName } = this.#node;
    if (unanswered.count >= MAX_UNANSWERED || unanswered.bytes >= MAX_UNANSWERED_BYTES) {
      return Promise.reject(new Error(`Cannot publish: too many events are waiting for ${storeName}.`));
    }
    this.#unanswered++;
    unanswered.count++;
    unanswered.bytes += payload.length;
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
    clearImmediate(this.#scheduledFlush);
    this.#scheduledFlush = undefined;
    const queue = this.#queue;
    this.#queue = [];
    let batch: PendingPublish[] = [];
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

  rejectUnsent(error: Error): void {
    this.#settle(this.#queue.splice(0), error);
    for (const held of this.#held.values()) this.#settle(held.splice(0), error);
  }

  /** Resolves once every publish has its answer. */
  async drain(): Promise<void> {
    if (this.#unanswered === 0) return;
    this.#drained = deferred();
    await this.#drained.promise;
  }

  #enqueue(pending: PendingPublish): void {
    this.#queue.push(pending);
    this.#scheduleFlush();
  }

  #scheduleFlush(): void {
    if (this.#scheduledFlush) return;
    if (this.#partition.isSerial && this.#batchesInFlight > 0) return;
    this.#scheduledFlush = detached(() => setImmediate(() => this.flush()));
  }

  #send(batch: PendingPublish[]): void {
    const onAnswer = (error?: unknown): void => {
      this.#batchesInFlight--;
      this.#settle(batch, error);
      if (this.#queue.length > 0) this.#scheduleFlush();
    };
    this.#batchesInFlight++;
    this.#partition.append(batch).then(() => onAnswer(), onAnswer);
  }

  #settle(batch: PendingPublish[], error?: unknown): void {
    const { unanswered } = this.#node;
    for (const pending of batch) {
      this.#unanswered--;
      unanswered.count--;
      unanswered.bytes -= pending.payload.length;
      if (error) pending.reject(error);
      else pending.resolve();
    }
    if (this.#unanswered === 0) this.#drained?.resolve();
  }
}
