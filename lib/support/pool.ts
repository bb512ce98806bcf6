const MAX_BATCH = 128;
/**
 * How long a batch is meant to last, in milliseconds. An item that waits through two collections is moved to the
 * old generation, where it keeps all that is hung on it alive until a full collection.
 */
const SHELF_LIFE = 4;

/** Items that are cheaper to make in a loop. A batch holds as many as were lately taken in its shelf life. */
export class Pool<T> {
  readonly #items: T[] = [];
  #batch = 1;
  #madeAt = -Infinity;

  constructor(
    private readonly make: () => T,
    private readonly now: () => number = () => performance.now(),
  ) {}

  take(): T {
    if (this.#items.length === 0) this.#refill();
    return this.#items.pop()!;
  }

  #refill(): void {
    const now = this.now();
    const demand = Math.ceil((this.#batch * SHELF_LIFE) / (now - this.#madeAt));
    this.#batch = Math.max(1, Math.min(demand, 2 * this.#batch, MAX_BATCH));
    this.#madeAt = now;
    for (let i = 0; i < this.#batch; i++) this.#items.push(this.make());
  }
}
