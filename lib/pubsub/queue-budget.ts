import type { GraphQLError } from 'graphql';
import { DEFAULT_LIMITS } from '../api/limits.js';
import { codedError, reused } from '../support/error-codes.js';

export interface QueueLimits {
  readonly maxQueuedEvents: number;
  readonly maxQueuedBytes: number;
}

/** Events that some reader has yet to pass. */
export interface Queue {
  /** About what they weigh now. */
  weigh(): number;
  /** Gives up at least half of that weight, by ending the readers that are furthest behind. */
  shed(error: GraphQLError): void;
}

/** Shedding goes on until this much of the limit is in use, so that not every further event weighs all queues. */
const LOW_WATER = 0.9;

export function overflowError(
  limits: QueueLimits,
  option: keyof QueueLimits = 'maxQueuedEvents',
): GraphQLError {
  return codedError(
    'SUBSCRIPTION_OVERFLOW',
    `The subscription fell more than limits.${option} (${limits[option]}) behind.`,
  );
}

/** The joint bound on a pub/sub's queues. */
export class Queues {
  limits: QueueLimits = DEFAULT_LIMITS;
  /** A quiet queue reports nothing as it shrinks, so these may be too high. */
  readonly #weights = new Map<Queue, number>();
  #bytes = 0;
  #shedding = false;

  report(queue: Queue, bytes: number): void {
    this.#set(queue, bytes);
    if (this.#bytes > this.limits.maxQueuedBytes && bytes > 0 && !this.#shedding) this.#shed();
  }

  #set(queue: Queue, bytes: number): void {
    this.#bytes += bytes - (this.#weights.get(queue) ?? 0);
    if (bytes > 0) this.#weights.set(queue, bytes);
    else this.#weights.delete(queue);
  }

  #shed(): void {
    const { maxQueuedBytes } = this.limits;
    for (const queue of this.#weights.keys()) this.#set(queue, queue.weigh());
    if (this.#bytes <= maxQueuedBytes) return;
    const error = reused(overflowError(this.limits, 'maxQueuedBytes'));
    this.#shedding = true;
    for (const [queue] of [...this.#weights].sort((a, b) => b[1] - a[1])) {
      if (this.#bytes <= maxQueuedBytes * LOW_WATER) break;
      queue.shed(error);
      this.#set(queue, queue.weigh());
    }
    this.#shedding = false;
  }
}
