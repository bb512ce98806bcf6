import { detached } from './detached.js';
import { type ListNode, LinkedList } from './linked-list.js';

/** How late a deadline may be, in milliseconds, and no more than a hundredth of its length. */
const GRAIN = 10;

/** Deadlines that were set within one grain. The clock is read once for all of them, at its end. */
interface Batch {
  due: number | undefined;
}

interface Deadline {
  readonly item: Expirable;
  readonly batch: Batch;
}

export interface Expirable {
  /** Kept by `Deadlines`. An item has one at a time. */
  deadline: ListNode<Deadline> | undefined;
  onDeadline(): void;
}

/** Many deadlines of one length on a single timer. They fall due in the order they were set. */
export class Deadlines {
  readonly #running = new LinkedList<Deadline>();
  #timer: NodeJS.Timeout | undefined;
  #open: Batch | undefined;

  constructor(private readonly duration: number) {}

  /** Does nothing if the deadline is already running. */
  start(item: Expirable): void {
    item.deadline ??= this.#running.add({ item, batch: (this.#open ??= this.#openBatch()) });
  }

  stop(item: Expirable): void {
    item.deadline?.remove();
    item.deadline = undefined;
  }

  /** Settles as `work` does, or as `late` does once the deadline has passed. */
  race<T>(work: PromiseLike<T>, late: () => T | Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const item = { deadline: undefined, onDeadline: () => resolve(late()) };
      this.start(item);
      work.then(
        (value) => {
          this.stop(item);
          resolve(value);
        },
        (error: unknown) => {
          this.stop(item);
          reject(error);
        },
      );
    });
  }

  close(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    for (const { item } of this.#running) this.stop(item);
  }

  #openBatch(): Batch {
    const batch: Batch = { due: undefined };
    const seal = (): void => {
      this.#open = undefined;
      batch.due = performance.now() + this.duration;
      if (this.#timer === undefined && this.#running.size > 0) this.#arm(this.duration);
    };
    detached(() => setBoundedTimeout(seal, Math.min(GRAIN, this.duration / 100)));
    return batch;
  }

  #arm(delay: number): void {
    // The timer serves every item, not only the one whose start armed it.
    detached(() => (this.#timer = setBoundedTimeout(() => this.#expire(), delay)));
  }

  #expire(): void {
    const now = performance.now();
    for (let next = this.#running.first; next; next = this.#running.first) {
      const { item, batch } = next;
      if (batch.due === undefined) break;
      if (batch.due > now) return this.#arm(batch.due - now);
      this.stop(item);
      detached(() => item.onDeadline());
    }
    this.#timer = undefined;
  }
}

/** A timer for a moment of the wall clock, however far away. */
export class Alarm {
  #timer: NodeJS.Timeout | undefined;

  constructor(at: number, ring: () => void) {
    const wait = (): void => {
      this.#timer = setBoundedTimeout(() => (Date.now() >= at ? ring() : wait()), at - Date.now());
    };
    detached(wait);
  }

  cancel(): void {
    clearTimeout(this.#timer);
  }
}

/** Node.js fires a timer of over 24.8 days at once. This one fires early instead, and holds no process open. */
export function setBoundedTimeout(callback: () => void, delay: number): NodeJS.Timeout {
  return setTimeout(callback, Math.min(Math.max(Math.ceil(delay), 1), 2 ** 31 - 1)).unref();
}
