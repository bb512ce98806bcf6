import { setBoundedTimeout } from './deadlines.js';
import { detached } from './detached.js';

const FIRST_DELAY_MS = 250;
export const MAX_RETRY_DELAY_MS = 30_000;
/** Each delay is up to this much longer, so that all that failed together do not retry together. */
const JITTER = 0.25;

/** Calls `retry` after a delay that doubles with each failure. */
export class RetryTimer {
  #failures = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(private readonly retry: () => void) {}

  /** Does nothing while a retry is already waiting. */
  schedule(): void {
    if (this.#timer) return;
    const delay = FIRST_DELAY_MS * 2 ** this.#failures * (1 + JITTER * Math.random());
    const fire = (): void => {
      this.#timer = undefined;
      this.retry();
    };
    this.#failures++;
    this.#timer = detached(() => setBoundedTimeout(fire, Math.min(delay, MAX_RETRY_DELAY_MS)));
  }

  /** Drops the waiting retry. The next delay is still the longer one. */
  cancel(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  /** Drops the waiting retry, and starts again from the shortest delay. */
  reset(): void {
    this.cancel();
    this.#failures = 0;
  }
}
