import type { ClientOptions } from './options.js';

const FIRST_WAIT = 200;
const LONGEST_WAIT = 10_000;

/** The waits between retries, of connections and of single subscriptions alike. */
export class Backoff {
  readonly attempts: number;
  readonly #retryWait: ClientOptions['retryWait'];
  readonly #timers = new Set<ReturnType<typeof setTimeout>>();

  constructor({ retryAttempts = Infinity, retryWait }: ClientOptions) {
    this.attempts = retryAttempts;
    this.#retryWait = retryWait;
  }

  async wait(retries: number): Promise<void> {
    if (this.#retryWait) return this.#retryWait(retries);
    // The jitter spreads out the clients that one restart dropped together.
    const delay = Math.min(FIRST_WAIT * 2 ** retries, LONGEST_WAIT) * (0.5 + Math.random() / 2);
    return new Promise((resolve) => {
      const timer = setTimeout(() => {
        this.#timers.delete(timer);
        resolve();
      }, delay);
      this.#timers.add(timer);
    });
  }

  /** The waits under way never end. */
  cancel(): void {
    for (const timer of this.#timers) clearTimeout(timer);
    this.#timers.clear();
  }
}
