import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Broker } from '../../broker/broker.js';
import { estimateSize } from '../../support/estimate-size.js';
import { brokerUnavailable, eventsLost } from '../../pubsub/topic-log.js';
import type { MaybePromise } from '../../support/maybe-promise.js';

const PAGE_BYTES = 256 * 1024;
/** For a broker that does not know of `maxBytes`. */
const PAGE_EVENTS = 512;
const MAX_HELD_BYTES = 32 * 1024 * 1024;
/** A page's weight is known only once it is read, and one event can be far larger than a page. */
const MAX_READS = 8;
/** How long slow resolvers may keep a page while others wait for room, in milliseconds. */
const PATIENCE = 1000;

/** The events of a topic after `after`, up to and including `until`. */
export interface Stretch {
  readonly broker: Broker;
  readonly topic: string;
  readonly epoch: string;
  readonly after: number;
  readonly until: number;
}

export interface Replayer {
  isWanted(): boolean;
  /** A promise while the client is not keeping up. */
  whenWritable(): Promise<void> | undefined;
  take(event: unknown, offset: number): MaybePromise<void>;
}

/** A server's replays. Each holds one page at a time, and none while its client lags. Past the bound they wait in line. */
export class Replays {
  readonly #line = new Set<() => void>();
  #heldBytes = 0;
  #reads = 0;

  /** Gives the error for the client if the events cannot be had. Rejects as `take` does. */
  async run(stretch: Stretch, replayer: Replayer): Promise<Error | undefined> {
    for (let offset = stretch.after; offset < stretch.until; await nextTurn()) {
      await replayer.whenWritable();
      await new Promise<void>((admit) => (this.#line.add(admit), this.#admit()));
      const page = replayer.isWanted() ? await read(stretch, offset) : [];
      const bytes =
        page instanceof Error ? 0 : page.reduce<number>((sum, event) => sum + estimateSize(event), 0);
      this.#reads--;
      this.#hold(bytes);
      try {
        if (page instanceof Error) return page;
        const due = performance.now() + PATIENCE;
        while (page.length > 0 && replayer.isWanted()) {
          await replayer.take(page.shift(), ++offset);
          if (replayer.whenWritable() || (this.#line.size > 0 && performance.now() > due)) page.length = 0;
        }
      } finally {
        this.#hold(-bytes);
      }
      if (!replayer.isWanted() || offset === stretch.until) break;
    }
    return undefined;
  }

  #hold(bytes: number): void {
    this.#heldBytes += bytes;
    this.#admit();
  }

  #admit(): void {
    for (const admit of this.#line) {
      if (this.#reads >= MAX_READS || this.#heldBytes >= MAX_HELD_BYTES) return;
      this.#line.delete(admit);
      this.#reads++;
      admit();
    }
  }
}

async function read({ broker, topic, epoch, until }: Stretch, after: number): Promise<unknown[] | Error> {
  try {
    const page = await broker.read(topic, epoch, after, Math.min(until, after + PAGE_EVENTS), PAGE_BYTES);
    return page?.length ? [...page] : eventsLost('the history no longer reaches back to the cursor');
  } catch {
    return brokerUnavailable();
  }
}
