import { randomUUID } from 'node:crypto';
import type { HistoryLimits, TopicHead } from '../broker/broker.js';
import type { Clock } from './clock.js';
import { decodeEvent } from './codec.js';
import type { Argument, Route } from './placement.js';
import { JOIN, PUBLISH, READ, RELEASE, TOUCH, TRIM } from './scripts.js';
import type { Warn } from './warn.js';

/** The weight of one reply, so that a long replay holds neither Redis nor the connection up. */
export const PAGE_BYTES = 256 * 1024;
/** Beyond this, Lua would hand a limit to Redis in exponent form. */
const MAX_LIMIT = 1e12;
/** In µs. If a reply corrects the clock by more, what was asked by that clock is asked again. */
const CLOCK_TOLERANCE = 5000;

/** What one partition's history weighs. */
export interface Usage {
  readonly bytes: number;
  /** When its oldest event expires. */
  readonly oldest: number;
  /** The `maxBytes` under which an event was just kept, or 0. */
  readonly cap: number;
}

/** An encoded event on its way to the topic with this id. */
export interface Publication {
  readonly id: string;
  readonly payload: Buffer;
}

/** A topic's id, and the `performance.now()` at which it was subscribed to. */
interface Joiner {
  readonly id: string;
  readonly calledAt: number;
}

/** Size, ttl and byte cap, as the scripts take them. */
export function limitsOf({ size, ttl, maxBytes }: HistoryLimits): number[] {
  return [size, ttl, maxBytes].map((limit) => Math.min(Math.ceil(limit), MAX_LIMIT));
}

/** The heads and the history of one partition. Calls run in Redis in the order they were made. */
export class Store {
  readonly hasHistory: boolean;
  readonly #route: Route;
  readonly #onUsage: (usage: Usage) => void;
  readonly #warn: Warn;
  readonly #leaseField = `node:${randomUUID()}`;
  readonly #limits: number[];

  constructor(route: Route, limits: number[] | undefined, warn: Warn, onUsage: (usage: Usage) => void) {
    this.hasHistory = limits !== undefined;
    this.#route = route;
    this.#limits = limits ?? [0, 0, 0];
    this.#warn = warn;
    this.#onUsage = onUsage;
  }

  async publish(batch: readonly Publication[]): Promise<void> {
    const { topics, notices } = this.#route.names;
    const events = batch.flatMap(({ id, payload }) => [id, payload]);
    this.#report(await this.#run(PUBLISH, () => [topics, notices, ...events]));
  }

  /** Frees about this many bytes, unless the oldest event is newer than `oldest`: then another node just has. */
  async trim(bytes: number, oldest: number): Promise<void> {
    this.#report(await this.#run(TRIM, () => [bytes, oldest]));
  }

  /** Keeps these topics alive on behalf of this node, and tells where each stands. */
  async touch(ids: string[]): Promise<TopicHead[]> {
    return ((await this.#run(TOUCH, () => ids)) as Buffer[]).map(parseHead);
  }

  /** As `touch`. With history it tells where each topic stood at its call, or undefined if that is not known. */
  async join(joiners: readonly Joiner[], mayAskAgain = true): Promise<(TopicHead | undefined)[]> {
    if (!this.hasHistory) return this.touch(joiners.map(({ id }) => id));
    let clock!: Clock;
    let sent = 0;
    let assumed = 0;
    const [now, ...heads] = (await this.#run(JOIN, (current) => {
      clock = current;
      sent = performance.now();
      assumed = clock.at(sent);
      return joiners.flatMap(({ id, calledAt }) => [id, clock.at(calledAt)]);
    })) as [number, ...(Buffer | null)[]];
    clock.observe(now, sent, performance.now());
    if (mayAskAgain && Math.abs(clock.at(sent) - assumed) > CLOCK_TOLERANCE) return this.join(joiners, false);
    return heads.map((head) => (head ? parseHead(head) : undefined));
  }

  async release(ids: string[]): Promise<void> {
    await this.#run(RELEASE, () => ids);
  }

  /** With `maxBytes`, one page: an unbroken start of the range. Without, all of it. Undefined if that is gone. */
  async read(
    id: string,
    epoch: string,
    after: number,
    until: number,
    maxBytes?: number,
  ): Promise<unknown[] | undefined> {
    if (!Number.isSafeInteger(after) || !Number.isSafeInteger(until) || after < 0 || after > until) {
      return undefined;
    }
    if (this.#route.isStarting) await this.#route.started;
    const room = Math.min(maxBytes ?? PAGE_BYTES, MAX_LIMIT);
    const events: unknown[] = [];
    do {
      const page = (await this.#run(READ, () => [id, epoch, after + events.length, until, room])) as
        Buffer[] | null;
      if (!page) return undefined;
      for (const payload of page) {
        const decoded = decodeEvent(payload);
        if (!decoded) {
          this.#warn({ topic: id }, 'An event in the Redis history is unreadable.');
          return maxBytes !== undefined && events.length > 0 ? events : undefined;
        }
        events.push(decoded.event);
      }
    } while (maxBytes === undefined && after + events.length < until);
    return events;
  }

  #report(reply: unknown): void {
    if (!reply) return;
    const [bytes, oldest, cap] = reply as number[];
    this.#onUsage({ bytes, oldest, cap });
  }

  #run(script: string, args: (clock: Clock) => Argument[]): Promise<unknown> {
    const { keys } = this.#route.names;
    // Lua has no secure randomness, so each call brings a seed for the epochs it may start.
    return this.#route.run(script, ({ writers, clock }) => [
      keys,
      writers,
      this.#leaseField,
      randomUUID(),
      ...this.#limits,
      ...args(clock),
    ]);
  }
}

function parseHead(head: Buffer): TopicHead {
  const [epoch, offset, key] = head.toString().split(':');
  return { epoch, offset: Number(offset), key };
}
