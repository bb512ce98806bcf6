export interface Expirable {
  onDeadline(): void;
}

/** Many deadlines of one length on a single timer. They fall due in the order they were set. */
export class Deadlines {
  readonly #due = new Map<Expirable, number>();
  #timer: NodeJS.Timeout | undefined;

  constructor(private readonly duration: number) {}

  /** Does nothing if the deadline is already running. */
  start(item: Expirable): void {
    if (this.#due.has(item)) return;
    this.#due.set(item, performance.now() + this.duration);
    if (this.#timer === undefined) this.#arm(this.duration);
  }

  stop(item: Expirable): void {
    this.#due.delete(item);
  }

  /** Settles as `work` does, or as `late` does once the deadline has passed. */
  race<T>(work: PromiseLike<T>, late: () => T | Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const item = { onDeadline: () => resolve(late()) };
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
    this.#due.clear();
  }

  #arm(delay: number): void {
    this.#timer = setBoundedTimeout(() => this.#expire(), delay);
  }

  #expire(): void {
    const now = performance.now();
    for (const [item, due] of this.#due) {
      if (due > now) return this.#arm(due - now);
      this.#due.delete(item);
      item.onDeadline();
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
    wait();
  }

  cancel(): void {
    clearTimeout(this.#timer);
  }
}

/** Node.js fires a timer of over 24.8 days at once. This one fires early instead, and holds no process open. */
export function setBoundedTimeout(callback: () => void, delay: number): NodeJS.Timeout {
  return setTimeout(callback, Math.min(Math.max(Math.ceil(delay), 1), 2 ** 31 - 1)).unref();
}
