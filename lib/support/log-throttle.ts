import { LRUCache } from 'lru-cache';

/** Keys may come from clients, so only this many are remembered. */
const MAX_KEYS = 100;

/** Lets each kind of log line through once in a period, since one fault can strike every request or event. */
export class LogThrottle {
  readonly #recent = new LRUCache<string, { readonly loggedAt: number; suppressed: number }>({
    max: MAX_KEYS,
  });

  constructor(private readonly periodMs: number) {}

  /** Gives the details to log, with the count of the lines that were left out; or undefined to leave this one out. */
  admit(key: string, details: object): object | undefined {
    const now = performance.now();
    const last = this.#recent.get(key);
    if (last && now - last.loggedAt < this.periodMs) {
      last.suppressed++;
      return undefined;
    }
    this.#recent.set(key, { loggedAt: now, suppressed: 0 });
    return last?.suppressed ? { ...details, suppressed: last.suppressed } : details;
  }
}
