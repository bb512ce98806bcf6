import type { GraphQLError } from 'graphql';
import { DEFAULT_LIMITS } from '../api/limits.js';
import { reused } from '../support/error-codes.js';
import { overflowError, type QueueLimits } from './errors.js';

/** Events that some reader has yet to pass. */
export interface EventQueue {
  /** About how many bytes the events hold now. */
  weigh(): number;
  /** Frees at least half of those bytes, by ending the readers that are furthest behind. */
  shed(error: GraphQLError): void;
}

/** Shedding goes on until this much of the limit is in use, so that not every further event weighs all queues. */
const LOW_WATER = 0.9;
const MAX_BURST_EVENTS = 512;
const MAX_BURST_BYTES = 8 * 1024 * 1024;

/** The joint bound on the events that wait in a pub/sub: `limits.maxQueuedBytes`. */
export class QueueBudget {
  limits: QueueLimits = DEFAULT_LIMITS;
  /** The events of all topics whose readers have not all been woken yet. */
  bytesAwaitingFanOut = 0;
  /** The events of all topics so far. */
  bytesReceived = 0;
  /** A quiet queue reports nothing as it shrinks, so these weights may be too high. */
  readonly #weights = new Map<EventQueue, number>();
  #bytes = 0;
  #isShedding = false;

  /** With this many events waiting, subscribers stop giving way to other clients, so that publishers cannot outrun them. */
  get burstEvents(): number {
    return Math.min(MAX_BURST_EVENTS, this.limits.maxQueuedEvents / 2);
  }

  /** The same in bytes. Past it, a publisher that awaits `publish` is also made to wait. */
  get burstBytes(): number {
    return Math.min(MAX_BURST_BYTES, this.limits.maxQueuedBytes / 4);
  }

  report(queue: EventQueue, bytes: number): void {
    this.#set(queue, bytes);
    if (this.#bytes > this.limits.maxQueuedBytes && bytes > 0 && !this.#isShedding) this.#shed();
  }

  #set(queue: EventQueue, bytes: number): void {
    this.#bytes += bytes - (this.#weights.get(queue) ?? 0);
    if (bytes > 0) this.#weights.set(queue, bytes);
    else this.#weights.delete(queue);
  }

  #shed(): void {
    const { maxQueuedBytes } = this.limits;
    for (const queue of this.#weights.keys()) this.#set(queue, queue.weigh());
    if (this.#bytes <= maxQueuedBytes) return;
    const error = reused(overflowError(this.limits, 'maxQueuedBytes'));
    const heaviestFirst = [...this.#weights].sort(([, a], [, b]) => b - a);
    this.#isShedding = true;
    for (const [queue] of heaviestFirst) {
      if (this.#bytes <= maxQueuedBytes * LOW_WATER) break;
      queue.shed(error);
      this.#set(queue, queue.weigh());
    }
    this.#isShedding = false;
  }
}
