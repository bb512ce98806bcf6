import { detached } from './detached.js';

/** Long work that can stop between its steps. */
export interface SlicedTask extends Preloadable {
  /** Works until it is done, and returns true, or until `isOver` says so. Must not throw. */
  work(isOver: () => boolean): boolean;
}

/** How long other clients wait for one slice. */
export const SLICE_MS = 2;
/** How many clients a task serves between two looks at the clock. */
export const CLIENTS_PER_BLOCK = 32;

export interface Preloadable {
  /** Reads from each object that serving this client will touch, and changes nothing. The number means nothing. */
  preload?(): number;
}

/** The reads end up here, so that V8 does not leave them out. */
const preloaded = new Int32Array(1);

/**
 * Each client is a chain of objects, and thousands do not fit the processor's caches. Served one by one, clients wait
 * for each link in turn; in this loop the waits overlap.
 */
export function preload(block: readonly Preloadable[]): void {
  for (const item of block) preloaded[0] += item.preload?.() ?? 0;
}

/** The next few items. The iterator stays open. */
export function takeBlock<T>(items: Iterator<T>): T[] {
  const block: T[] = [];
  for (let next = items.next(); !next.done; next = items.next())
    if (block.push(next.value) === CLIENTS_PER_BLOCK) break;
  return block;
}

/** Runs tasks in order, and gives the event loop back every few milliseconds. An unfinished task goes to the back. */
export class Slices {
  readonly #tasks = new Set<SlicedTask>();
  #isScheduled = false;
  #depth = 0;
  #isInLaterSlice = false;

  /**
   * `soon` says when the first slice begins. Each later one has a turn of the event loop to itself. While `mustGiveWay`
   * is true, a slice ends after one block of clients.
   */
  constructor(
    private readonly soon: (run: () => void) => unknown,
    private readonly firstSliceMs = SLICE_MS,
    private readonly mustGiveWay = (): boolean => false,
  ) {}

  /** Whether the caller is the only task, in a later slice. The tick that gave it its work has ended then. */
  get isLastWorkOfTick(): boolean {
    return this.#isInLaterSlice && this.#depth === 1 && this.#tasks.size === 0;
  }

  /** Whether the caller was itself called by one of the tasks. */
  get isWorking(): boolean {
    return this.#depth > 0;
  }

  add(task: SlicedTask): void {
    this.#tasks.add(task);
    if (this.#isScheduled) return;
    this.#isScheduled = true;
    detached(() => this.soon(this.#firstSlice));
  }

  /** Settles once each task that is waiting now has had a slice. Undefined if none is waiting. */
  afterWaitingTasks(): Promise<void> | undefined {
    if (this.#tasks.size === 0) return undefined;
    return new Promise((resolve) => {
      this.add({
        work: () => {
          resolve();
          return true;
        },
      });
    });
  }

  /** Runs every waiting task to its end now. */
  finish(): void {
    detached(() => this.#work(() => false));
  }

  readonly #firstSlice = (): void => this.#slice(this.firstSliceMs);

  readonly #laterSlice = (): void => {
    this.#isInLaterSlice = true;
    this.#slice(SLICE_MS);
    this.#isInLaterSlice = false;
  };

  #slice(duration: number): void {
    const end = performance.now() + duration;
    this.#work(() => performance.now() >= end || this.mustGiveWay());
    this.#isScheduled = this.#tasks.size > 0;
    if (this.#isScheduled) detached(() => setImmediate(this.#laterSlice));
  }

  #work(isOver: () => boolean): void {
    let finished = 0;
    const ahead = this.#tasks.size > CLIENTS_PER_BLOCK ? this.#tasks.values() : undefined;
    this.#depth++;
    for (const task of this.#tasks) {
      if (ahead && finished % CLIENTS_PER_BLOCK === 0) preload(takeBlock(ahead));
      this.#tasks.delete(task);
      const isDone = task.work(isOver);
      if (isDone) finished++;
      else this.#tasks.add(task);
      if ((!isDone || finished % CLIENTS_PER_BLOCK === 0) && isOver()) break;
    }
    this.#depth--;
  }
}
