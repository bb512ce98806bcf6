import { randomUUID } from 'node:crypto';
import type { HistoryLimits, TopicHead } from '../realtime/broker.js';
import { decodeEvent } from './codec.js';
import type { Names } from './names.js';
import { JOIN, PUBLISH, READ, RELEASE, TOUCH } from './scripts.js';
import type { Shard } from './shard.js';
import type { Warn } from './warn.js';

/** The weight of one reply, so that a long replay holds neither Redis nor the connection up. */
export const PAGE_BYTES = 256 * 1024;
/** Beyond this, Lua would hand a limit to Redis in exponent form. */
const MAX_LIMIT = 1e12;
/** In µs. If a reply corrects the clock by more, what was asked by that clock is asked again. */
const CLOCK_TOLERANCE = 5000;

type Argument = string | number | Buffer;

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
export function limitsOf(history: HistoryLimits | undefined): number[] {
  const limits = history ? [history.size, history.ttl, history.maxBytes] : [0, 0, 0];
  return limits.map((limit) => Math.min(Math.ceil(limit), MAX_LIMIT));
}

/** The heads and the history in Redis. Calls run there in the order they were made. */
export class Store {
  readonly hasHistory: boolean;
  readonly #shard: Shard;
  readonly #names: Names;
  readonly #warn: Warn;
  readonly #leaseField = `node:${randomUUID()}`;
  readonly #limits: number[];

  constructor(shard: Shard, names: Names, history: HistoryLimits | undefined, warn: Warn) {
    this.hasHistory = history !== undefined;
    this.#shard = shard;
    this.#names = names;
    this.#warn = warn;
    this.#limits = limitsOf(history);
  }

  async publish(batch: readonly Publication[]): Promise<void> {
    const { topics, notices } = this.#names;
    await this.#run(PUBLISH, [topics, notices, ...batch.flatMap(({ id, payload }) => [id, payload])]);
  }

  /** Keeps these topics alive on behalf of this node, and tells where each stands. */
  async touch(ids: string[]): Promise<TopicHead[]> {
    return ((await this.#run(TOUCH, ids)) as Buffer[]).map(parseHead);
  }

  /** As `touch`. With history it tells where each topic stood at its call, or undefined if that is not known. */
  async join(joiners: readonly Joiner[], mayAskAgain = true): Promise<(TopicHead | undefined)[]> {
    if (!this.hasHistory) return this.touch(joiners.map(({ id }) => id));
    const { clock } = this.#shard;
    const sent = performance.now();
    const assumed = clock.at(sent);
    const args = joiners.flatMap(({ id, calledAt }) => [id, clock.at(calledAt)]);
    const [now, ...heads] = (await this.#run(JOIN, args)) as [number, ...(Buffer | null)[]];
    clock.observe(now, sent, performance.now());
    if (mayAskAgain && Math.abs(clock.at(sent) - assumed) > CLOCK_TOLERANCE) return this.join(joiners, false);
    return heads.map((head) => (head ? parseHead(head) : undefined));
  }

  async release(ids: string[]): Promise<void> {
    await this.#run(RELEASE, ids);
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
    const room = Math.min(maxBytes ?? PAGE_BYTES, MAX_LIMIT);
    const events: unknown[] = [];
    do {
      const page = (await this.#run(READ, [id, epoch, after + events.length, until, room])) as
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

  /** EVAL, not EVALSHA: a call that is retried after NOSCRIPT can fall behind a later one. */
  #run(script: string, args: Argument[]): Promise<unknown> {
    // Lua has no secure randomness, so each call brings a seed for the epochs it may start.
    const common = [this.#names.keys, this.#shard.process, this.#leaseField, randomUUID(), ...this.#limits];
    return this.#shard.commands.run((client) => client.callBuffer('eval', [script, 0, ...common, ...args]));
  }
}

function parseHead(head: Buffer): TopicHead {
  const [epoch, offset, key] = head.toString().split(':');
  return { epoch, offset: Number(offset), key };
}
