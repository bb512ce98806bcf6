import { detached } from './detached.js';

/** What one client has left unread. */
export interface Backlog {
  /** About what closing it would free. */
  readonly bytes: number;
  /** Whether the client holds anything up by not reading. */
  readonly isPressing: boolean;
  /** Kept by `Backlogs`. Set it to 0 whenever the client has read something. */
  idleTicks: number;
  /** Drops the waiting results that a newer result can replace. */
  dropReplaceable?(): void;
  /** Closes the client, and must `forget` the backlog. */
  overflow(limit: BacklogLimit): void;
}

export type BacklogLimit = 'maxBufferedBytes' | 'maxTotalBufferedBytes' | 'stallTimeout';

/** A stall is counted in ticks, not by the clock, so that a blocked event loop is not blamed on a client. */
const TICKS_PER_TIMEOUT = 10;
/** Closing goes on until this much of the limit is in use, so that not every further message sorts all clients. */
const LOW_WATER = 0.9;

/** All the clients of a server that are not keeping up. It closes those that stall, and the largest of too many. */
export class Backlogs {
  readonly #lagging = new Set<Backlog>();
  #bytes = 0;
  #timer: NodeJS.Timeout | undefined;
  #enforcing = false;

  constructor(readonly limits: Readonly<Record<BacklogLimit, number>>) {}

  watch(backlog: Backlog): void {
    this.#lagging.add(backlog);
    const interval = Math.min(this.limits.stallTimeout / TICKS_PER_TIMEOUT, 2 ** 31 - 1);
    this.#timer ??= detached(() => setInterval(() => this.#tick(), interval).unref());
  }

  forget(backlog: Backlog): void {
    this.#lagging.delete(backlog);
    if (this.#lagging.size > 0) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
  }

  /** Negative bytes give memory back. */
  charge(bytes: number): void {
    this.#bytes += bytes;
  }

  /** One client alone is left to `maxBufferedBytes`, under which one large result is no backlog. */
  enforce(): void {
    const limit = this.limits.maxTotalBufferedBytes;
    if (this.#bytes <= limit || this.#lagging.size < 2 || this.#enforcing) return;
    this.#enforcing = true;
    this.#relieve((backlog) => backlog.dropReplaceable?.());
    if (this.#bytes > limit) this.#relieve((backlog) => backlog.overflow('maxTotalBufferedBytes'));
    this.#enforcing = false;
  }

  #relieve(free: (backlog: Backlog) => void): void {
    for (const backlog of [...this.#lagging].sort((a, b) => b.bytes - a.bytes)) {
      if (this.#bytes <= this.limits.maxTotalBufferedBytes * LOW_WATER) return;
      if (this.#lagging.has(backlog)) detached(() => free(backlog));
    }
  }

  #tick(): void {
    for (const backlog of this.#lagging) {
      if (++backlog.idleTicks > TICKS_PER_TIMEOUT && backlog.isPressing) backlog.overflow('stallTimeout');
    }
  }
}
