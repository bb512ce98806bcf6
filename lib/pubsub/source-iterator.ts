import type { MaybePromise } from '../support/maybe-promise.js';
import { systemClock } from '../support/timers.js';
import { Attendance } from './presence/attendance.js';
import type { SourceOptions } from './source-options.js';
import type { TopicConsumer, TopicReaders } from './topic-readers.js';

export type WithContext = (use: (context: unknown) => unknown) => MaybePromise<unknown>;

export const DONE = { done: true, value: undefined } as const;

/**
 * Reads a source's topics for code that iterates it: a generator, or a program outside a server. The topic logs hold
 * this object, and it does not hold its source, so that a source that was dropped can be collected.
 */
export class SourceIterator implements TopicConsumer {
  readonly recoversFromGaps: boolean;
  #attendance: Attendance | undefined;
  #onWake: (() => void) | undefined;
  #endPause: (() => void) | undefined;
  #isReturned = false;
  #stateYieldedAt = -Infinity;

  constructor(
    private readonly topics: TopicReaders,
    private readonly options: SourceOptions,
  ) {
    this.recoversFromGaps = options.kind === 'live';
    topics.claim(this);
  }

  wake(): void {
    this.topics.checkLag();
    if (this.topics.hub.isClosed) this.#endPause?.();
    this.#onWake?.();
    this.#onWake = undefined;
  }

  onClose(): void {
    this.#attendance?.end();
  }

  /** Makes the read that is waiting, and all later reads, give `DONE`. */
  stop(): void {
    this.#isReturned = true;
    this.#attendance?.end();
    this.#endPause?.();
    this.#onWake?.();
  }

  /** Only one read may be under way at a time. */
  async read(withContext: WithContext): Promise<IteratorResult<unknown>> {
    const { kind, filter, snapshot, presence } = this.options;
    if (presence && !this.#attendance && !this.#isReturned && !this.topics.hub.isClosed) {
      this.#attendance = new Attendance(presence, this.topics.whenStarted());
      await this.#attendance.ready.catch((error: unknown) => {
        if (!this.topics.hub.isClosed) throw error;
      });
    }
    while (!this.#isReturned) {
      const read = this.topics.read();
      switch (read.kind) {
        case 'waiting':
          await new Promise<void>((resolve) => (this.#onWake = resolve));
          break;
        case 'joined':
          if (kind === 'live') return this.#yieldChange();
          if (snapshot) return { done: false, value: await withContext(snapshot) };
          break;
        case 'event': {
          const { event, topic } = read.entry;
          if (filter && (await withContext((context) => filter(event, context, topic))) !== true) break;
          return kind === 'live' ? this.#yieldChange() : { done: false, value: event };
        }
        case 'completed':
          return DONE;
        case 'failed':
          throw read.error;
      }
    }
    return DONE;
  }

  async #yieldChange(): Promise<IteratorResult<unknown>> {
    const pause = this.#stateYieldedAt + (this.options.throttle ?? 0) - performance.now();
    if (pause > 0 && !this.#isReturned && !this.topics.hub.isClosed) await this.#pause(pause);
    if (this.#isReturned) return DONE;
    this.#stateYieldedAt = performance.now();
    this.topics.skipEvents();
    return { done: false, value: this.#attendance?.members };
  }

  /** It holds the process open, so it ends early when the source is returned or the pub/sub closes. */
  #pause(delay: number): Promise<void> {
    return new Promise((resolve) => {
      const timer = systemClock.after(delay, resolve, true);
      this.#endPause = () => {
        timer.cancel();
        resolve();
      };
    });
  }
}
