import { setImmediate as nextTurn } from 'node:timers/promises';
import type { GraphQLError } from 'graphql';
import type { Broker } from '../../broker/broker.js';
import { brokerUnavailable, eventsLost } from '../../pubsub/errors.js';
import { estimateSize } from '../../support/estimate-size.js';
import type { MaybePromise } from '../../support/maybe-promise.js';

const PAGE_BYTES = 256 * 1024;
/** Bounds a page from a broker that does not know of `maxBytes`. */
const PAGE_EVENTS = 512;
const MAX_HELD_BYTES = 32 * 1024 * 1024;
/** A page's weight is known only once it is read, and one event can be far larger than a page. */
const MAX_CONCURRENT_READS = 8;
/** How long slow resolvers may keep a page while other replays wait for room. */
const MAX_PAGE_HOLD_MS = 1000;

/** The events of a topic after offset `after`, up to and including `until`. */
export interface HistoryRange {
  readonly broker: Broker;
  readonly topic: string;
  readonly epoch: string;
  readonly after: number;
  readonly until: number;
}

export interface ReplayTarget {
  isWanted(): boolean;
  /** A promise while the client is not keeping up. */
  whenWritable(): Promise<void> | undefined;
  take(event: unknown, offset: number): MaybePromise<unknown>;
}

/** A server's replays of history. Each holds one page at a time, and none while its client lags. */
export class Replays {
  /** The replays that wait for room to read a page, in order. */
  readonly #waiting = new Set<() => void>();
  #heldBytes = 0;
  #reads = 0;

  /** Gives the error for the client if the events cannot be had. Rejects as `take` does. */
  async run(range: HistoryRange, target: ReplayTarget): Promise<GraphQLError | undefined> {
    let offset = range.after;
    while (offset < range.until) {
      await target.whenWritable();
      await this.#whenRoom();
      const page = target.isWanted() ? await readPage(range, offset) : [];
      const bytes = Array.isArray(page) ? sizeOf(page) : 0;
      this.#reads--;
      this.#hold(bytes);
      if (!Array.isArray(page)) return page;
      try {
        offset = await this.#replayPage(page, offset, target);
      } finally {
        this.#hold(-bytes);
      }
      if (!target.isWanted() || offset === range.until) break;
      await nextTurn();
    }
    return undefined;
  }

  /** Gives the offset that it reached. What is left of the page is read again later. */
  async #replayPage(page: unknown[], after: number, target: ReplayTarget): Promise<number> {
    const dueAt = performance.now() + MAX_PAGE_HOLD_MS;
    let offset = after;
    while (page.length > 0 && target.isWanted()) {
      offset++;
      await target.take(page.shift(), offset);
      const holdsUpOthers = this.#waiting.size > 0 && performance.now() > dueAt;
      if (holdsUpOthers || target.whenWritable()) page.length = 0;
    }
    return offset;
  }

  #whenRoom(): Promise<void> {
    return new Promise((resolve) => {
      this.#waiting.add(resolve);
      this.#admitWaiting();
    });
  }

  #hold(bytes: number): void {
    this.#heldBytes += bytes;
    this.#admitWaiting();
  }

  #admitWaiting(): void {
    for (const admit of this.#waiting) {
      if (this.#reads >= MAX_CONCURRENT_READS || this.#heldBytes >= MAX_HELD_BYTES) return;
      this.#waiting.delete(admit);
      this.#reads++;
      admit();
    }
  }
}

async function readPage(range: HistoryRange, after: number): Promise<unknown[] | GraphQLError> {
  const { broker, topic, epoch, until } = range;
  try {
    const page = await broker.read(topic, epoch, after, Math.min(until, after + PAGE_EVENTS), PAGE_BYTES);
    return page?.length ? [...page] : eventsLost('the history no longer reaches back to the cursor');
  } catch {
    return brokerUnavailable();
  }
}

function sizeOf(page: readonly unknown[]): number {
  return page.reduce<number>((sum, event) => sum + estimateSize(event), 0);
}
