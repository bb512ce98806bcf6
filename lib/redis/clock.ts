/** How fast two clocks may drift apart. NTP slews by no more than this. */
const MAX_DRIFT = 0.0005;

/** Redis's clock, as far as its replies tell. This machine's own date is never used, since it may differ. */
export class Clock {
  /** The least by which Redis's clock, in ms, was ahead of `performance.now()` at `#readAt`. */
  #lead = -Infinity;
  #readAt = 0;

  /** Redis's time was `micros` at some moment between `sent` and `received`. */
  observe(micros: number, sent: number, received: number): void {
    const least = micros / 1000 - received;
    const known = this.#leadAt(received);
    const wasSetBack = known > micros / 1000 - sent;
    if (least < known && !wasSetBack) return;
    this.#lead = least;
    this.#readAt = received;
  }

  /** Redis's time in µs at a `performance.now()`: early by about the quickest trip from Redis, and never late. */
  at(moment: number): number {
    return Math.floor((moment + this.#leadAt(moment)) * 1000);
  }

  #leadAt(moment: number): number {
    return this.#lead - Math.abs(moment - this.#readAt) * MAX_DRIFT;
  }
}
