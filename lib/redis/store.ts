import { randomUUID } from 'node:crypto';
import type { Redis } from 'ioredis';
import type { HistoryLimits, TopicHead } from '../realtime/broker.js';
import { decodeEvent } from './codec.js';
import { isRefusal, type Link } from './link.js';
import type { Names } from './names.js';
import { PUBLISH, READ, RELEASE, TOUCH } from './scripts.js';
import type { Warn } from './warn.js';

/** Events in one reply, so that a long replay does not hold Redis up. */
const PAGE_SIZE = 256;
/** Beyond this, Lua would hand a limit to Redis in exponent form. */
const MAX_LIMIT = 1e12;

type Argument = string | number | Buffer;

/** An encoded event on its way to the topic with this id. */
export interface Publication {
  readonly id: string;
  readonly payload: Buffer;
}

/** The heads and the history in Redis. Calls run there in the order they were made. */
export class Store {
  readonly #link: Link;
  readonly #names: Names;
  readonly #warn: Warn;
  readonly #leaseField = `node:${randomUUID()}`;
  readonly #limits: number[];
  #server = '';

  constructor(link: Link, names: Names, history: HistoryLimits | undefined, warn: Warn) {
    this.#link = link;
    this.#names = names;
    this.#warn = warn;
    const limits = history ? [history.size, history.ttl, history.maxBytes] : [0, 0, 0];
    this.#limits = limits.map((limit) => Math.min(Math.ceil(limit), MAX_LIMIT));
  }

  /** Learns which Redis process a new connection leads to. An epoch does not outlive its process. */
  async identify(client: Redis): Promise<void> {
    try {
      this.#server = /^run_id:(\w+)/m.exec(await client.info('server'))?.[1] ?? '';
    } catch (error) {
      if (!isRefusal(error)) throw error;
      this.#server = '';
      this.#warn({}, 'Redis refused INFO, so a restart from an older snapshot may go unnoticed.');
    }
  }

  async publish(batch: readonly Publication[]): Promise<void> {
    await this.#run(PUBLISH, [this.#names.topics, ...batch.flatMap(({ id, payload }) => [id, payload])]);
  }

  /** Keeps these topics alive on behalf of this node, and tells where each stands. */
  async touch(ids: string[]): Promise<TopicHead[]> {
    const heads = (await this.#run(TOUCH, ids)) as Buffer[];
    return heads.map((head) => {
      const [epoch, offset, key] = head.toString().split(':');
      return { epoch, offset: Number(offset), key };
    });
  }

  async release(ids: string[]): Promise<void> {
    await this.#run(RELEASE, ids);
  }

  async read(id: string, epoch: string, after: number, until: number): Promise<unknown[] | undefined> {
    if (!Number.isSafeInteger(after) || !Number.isSafeInteger(until) || after < 0 || after > until) {
      return undefined;
    }
    const events: unknown[] = [];
    do {
      const from = after + events.length;
      const to = Math.min(from + PAGE_SIZE, until);
      const page = (await this.#run(READ, [id, epoch, from, to])) as Buffer[] | null;
      if (!page) return undefined;
      for (const payload of page) {
        const decoded = decodeEvent(payload);
        if (!decoded) {
          this.#warn({ topic: id }, 'An event in the Redis history is unreadable.');
          return undefined;
        }
        events.push(decoded.event);
      }
    } while (after + events.length < until);
    return events;
  }

  /** EVAL, not EVALSHA: a call that is retried after NOSCRIPT can fall behind a later one. */
  #run(script: string, args: Argument[]): Promise<unknown> {
    // Lua has no secure randomness, so each call brings a seed for the epochs it may start.
    const common = [this.#names.keys, this.#server, this.#leaseField, randomUUID(), ...this.#limits];
    return this.#link.run((client) => client.callBuffer('eval', [script, 0, ...common, ...args]));
  }
}
