import { tick } from '../pubsub/clock.js';
import { setBoundedTimeout } from '../support/deadlines.js';
import { detached } from '../support/detached.js';

/** A live query on a socket that also carries mutations. */
export interface WriteReader {
  /** A mutation that began at `startedAt`, by the logical clock, has been answered. */
  onMutationAnswered(startedAt: number): void;
  /** Set if answers have kept overtaking its results. `result` settles when it has sent one. */
  starvation(): { readonly result: Promise<void>; readonly waitMs: number } | undefined;
}

/**
 * Orders one socket's mutations and live results. A client puts both into one cache, so a result that was read
 * before a mutation finished must not follow that mutation's answer.
 */
export class OwnWrites {
  /** When the last mutation was answered, by the logical clock. */
  answeredAt = 0;
  readonly readers = new Set<WriteReader>();

  /** `maxWaitMs` bounds how long an answer waits for a live result. */
  constructor(private readonly maxWaitMs: number) {}

  /** A promise if the next answer must wait, so that a client that mutates without pause still gets results. */
  whenMayAnswer(): Promise<void> | undefined {
    const starved = [...this.readers].flatMap((reader) => reader.starvation() ?? []);
    if (starved.length === 0) return undefined;
    const waitMs = Math.min(Math.max(...starved.map((reader) => reader.waitMs)), this.maxWaitMs);
    return new Promise((resolve) => {
      const timer = detached(() => setBoundedTimeout(resolve, waitMs));
      void Promise.all(starved.map((reader) => reader.result)).then(() => {
        clearTimeout(timer);
        resolve();
      });
    });
  }

  answered(startedAt: number): void {
    this.answeredAt = tick();
    for (const reader of this.readers) reader.onMutationAnswered(startedAt);
  }
}
