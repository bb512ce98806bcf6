/** How fast two clocks may drift apart, as a fraction. NTP slews by no more than this. */
const MAX_DRIFT = 0.0005;

/** Estimates a store's clock from its replies. This machine's own date is never used, since the two may differ. */
export class StoreClock {
  /** The store's clock was at least this far ahead of `performance.now()` at `#observedAt`. */
  #leadMs = -Infinity;
  #observedAt = 0;

  /** Records that the store's time was `storeMicros` at some moment between `sentAt` and `receivedAt`. */
  observe(storeMicros: number, sentAt: number, receivedAt: number): void {
    const leastLead = storeMicros / 1000 - receivedAt;
    const greatestLead = storeMicros / 1000 - sentAt;
    const knownLead = this.#leadAt(receivedAt);
    const wasSetBack = knownLead > greatestLead;
    if (leastLead < knownLead && !wasSetBack) return;
    this.#leadMs = leastLead;
    this.#observedAt = receivedAt;
  }

  /** The store's time in µs at a `performance.now()`. It is early by about the quickest reply's trip, and never late. */
  microsAt(time: number): number {
    return Math.floor((time + this.#leadAt(time)) * 1000);
  }

  #leadAt(time: number): number {
    return this.#leadMs - Math.abs(time - this.#observedAt) * MAX_DRIFT;
  }
}
