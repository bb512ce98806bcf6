import type { HistoryLimits } from './broker.js';
import { estimateSize } from '../support/estimate-size.js';

/** What an entry costs besides its event. */
const ENTRY_BYTES = 96;

/** One kept event. It is on two lists: its topic's, and that of all topics by age. */
interface Entry {
  readonly event: unknown;
  readonly offset: number;
  readonly bytes: number;
  readonly expiresAt: number;
  readonly log: KeptEvents;
  next: Entry | undefined;
  older: Entry | undefined;
  newer: Entry | undefined;
}

/** One topic's kept events. They only ever leave from the front, so their offsets have no holes. */
export class KeptEvents {
  first: Entry | undefined;
  last: Entry | undefined;
}

/** The recent events of all topics, under their limits. Adding or dropping one takes constant time. */
export class MemoryHistory {
  #limits: HistoryLimits;
  #oldest: Entry | undefined;
  #newest: Entry | undefined;
  #bytes = 0;

  constructor(limits: HistoryLimits) {
    this.#limits = limits;
  }

  get limits(): HistoryLimits {
    return this.#limits;
  }

  /** No limit is ever lowered, so the events stay in the order in which they expire. */
  raiseLimits({ size, ttl, maxBytes }: HistoryLimits): void {
    this.#limits = {
      size: Math.max(size, this.#limits.size),
      ttl: Math.max(ttl, this.#limits.ttl),
      maxBytes: Math.max(maxBytes, this.#limits.maxBytes),
    };
  }

  get isEmpty(): boolean {
    return this.#oldest === undefined;
  }

  /** When the oldest event expires; Infinity if there is none. */
  get oldestExpiresAt(): number {
    return this.#oldest?.expiresAt ?? Infinity;
  }

  get bytes(): number {
    return this.#bytes;
  }

  dropOldest(): void {
    if (this.#oldest) this.#drop(this.#oldest);
  }

  dropAll(log: KeptEvents): void {
    while (log.first) this.#drop(log.first);
  }

  /** The caller keeps the total under `maxBytes`, since topics count towards that too. */
  append(log: KeptEvents, offset: number, event: unknown, now: number): void {
    const { size, ttl, maxBytes } = this.#limits;
    const bytes = ENTRY_BYTES + estimateSize(event);
    if (bytes > maxBytes) {
      // The event can never fit, so other topics need not make room. No replay can pass the hole that it leaves.
      this.dropAll(log);
      return;
    }

    const older = this.#newest;
    const expiresAt = now + ttl;
    const entry: Entry = { event, offset, bytes, expiresAt, log, next: undefined, older, newer: undefined };
    if (older) older.newer = entry;
    else this.#oldest = entry;
    this.#newest = entry;
    if (log.last) log.last.next = entry;
    else log.first = entry;
    log.last = entry;
    this.#bytes += bytes;

    while (log.first && offset - log.first.offset >= size) this.#drop(log.first);
  }

  /** The events in (`after`, `until`], or their start if they outweigh `maxBytes`. Undefined if any is missing. */
  read(log: KeptEvents, after: number, until: number, maxBytes: number): unknown[] | undefined {
    if (!log.first || !log.last || log.first.offset > after + 1 || log.last.offset < until) return undefined;
    const events: unknown[] = [];
    let bytes = 0;
    for (let entry: Entry | undefined = log.first; entry && entry.offset <= until; entry = entry.next) {
      if (entry.offset <= after) continue;
      events.push(entry.event);
      bytes += entry.bytes;
      if (bytes >= maxBytes) break;
    }
    return after < until ? events : undefined;
  }

  expire(now: number): void {
    while (this.#oldest && this.#oldest.expiresAt <= now) this.#drop(this.#oldest);
  }

  /** Takes the first entry of a topic off both lists. */
  #drop(entry: Entry): void {
    const { log, older, newer } = entry;
    log.first = entry.next;
    if (!log.first) log.last = undefined;
    if (older) older.newer = newer;
    else this.#oldest = newer;
    if (newer) newer.older = older;
    else this.#newest = older;
    this.#bytes -= entry.bytes;
  }
}
