import { LinkedList } from '../../support/linked-list.js';

/** Runs a limited number of tasks at a time, in the order they came. */
export class Semaphore {
  readonly #waiting = new LinkedList<() => void>();
  #permits: number;

  constructor(permits: number) {
    this.#permits = permits;
  }

  async run<T>(task: () => Promise<T>): Promise<T> {
    if (this.#permits > 0) this.#permits--;
    else await new Promise<void>((resolve) => this.#waiting.add(resolve));
    try {
      return await task();
    } finally {
      const startNext = this.#waiting.shift();
      if (startNext) startNext();
      else this.#permits++;
    }
  }
}
