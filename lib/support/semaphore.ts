import { LinkedList } from './linked-list.js';
import { isThenable, type MaybePromise } from './maybe-promise.js';

/** Runs a limited number of tasks at a time, in the order they came. */
export class Semaphore {
  readonly #waiting = new LinkedList<() => void>();
  #permits: number;

  constructor(permits: number) {
    this.#permits = permits;
  }

  /** Synchronous if a permit is free. Otherwise `schedule` says how soon after its turn has come the task starts. */
  run<T>(task: () => MaybePromise<T>, schedule = (start: () => void): void => start()): MaybePromise<T> {
    if (this.#permits === 0) {
      const turn = new Promise<void>((resolve) => this.#waiting.add(() => schedule(resolve)));
      return turn.then(() => this.#runWithPermit(task));
    }
    this.#permits--;
    return this.#runWithPermit(task);
  }

  #runWithPermit<T>(task: () => MaybePromise<T>): MaybePromise<T> {
    let result: MaybePromise<T> | undefined;
    try {
      result = task();
      return result;
    } finally {
      if (isThenable(result)) result.then(this.#release, this.#release);
      else this.#release();
    }
  }

  readonly #release = (): void => {
    const startNext = this.#waiting.shift();
    if (startNext) startNext();
    else this.#permits++;
  };
}
