import { randomUUID } from 'node:crypto';
import type { HistoryLimits, TopicHead } from '../broker/broker.js';
import type { EventRange, JoiningTopic, Partition, Publication } from '../broker/remote/driver.js';
import type { StoreClock } from '../broker/remote/store-clock.js';
import type { Names } from './names.js';
import { APPEND, EVICT, JOIN, READ, RELEASE, RENEW } from './scripts.js';

/** Lua would hand a larger number to Redis in exponent form. */
const MAX_LIMIT = 1e12;
/** If a reply to `join` corrects the clock by more than this, the call is made once more. */
const CLOCK_TOLERANCE_MICROS = 5000;

export type Argument = string | number | Buffer;

/** The Redis that a script is about to be sent to. */
export interface ScriptTarget {
  /** The `run_id`s whose heads are current there, with spaces between. Its own comes first. */
  readonly trustedRunIds: string;
  readonly clock: StoreClock;
}

/** Size, ttl and byte cap, as the scripts and the limits channel take them. They are 0 with history off. */
export function limitArguments(history: HistoryLimits | undefined): number[] {
  const limits = history ? [history.size, history.ttl, history.maxBytes] : [0, 0, 0];
  return limits.map((limit) => Math.min(Math.ceil(limit), MAX_LIMIT));
}

/** A partition's operations as Lua scripts. A subclass knows which Redis has the partition. */
export abstract class RedisPartition implements Partition {
  readonly names: Names;
  readonly #leaseField = `node:${randomUUID()}`;
  readonly #limits: number[];

  constructor(names: Names, history: HistoryLimits | undefined) {
    this.names = names;
    this.#limits = limitArguments(history);
  }

  abstract readonly outage: Error | undefined;
  abstract readonly isSerial: boolean;
  abstract catchUp(): Promise<void>;
  protected abstract subscribe(channels: string[]): Promise<void>;
  protected abstract unsubscribe(channels: string[]): Promise<void>;
  /** Runs scripts in the order of the calls, and none twice. `args` is called just before each attempt to send. */
  protected abstract evaluate(script: string, args: (target: ScriptTarget) => Argument[]): Promise<unknown>;

  async append(batch: readonly Publication[]): Promise<void> {
    await this.runAppend(batch);
  }

  listen(ids: readonly string[]): Promise<void> {
    return this.subscribe(this.#channelsOf(ids));
  }

  async renew(ids: readonly string[]): Promise<TopicHead[]> {
    const heads = (await this.runScript(RENEW, () => ids)) as Buffer[];
    return heads.map(parseHead);
  }

  async join(topics: readonly JoiningTopic[]): Promise<(TopicHead | undefined)[]> {
    const first = await this.#joinOnce(topics);
    if (first.clockErrorMicros <= CLOCK_TOLERANCE_MICROS) return first.heads;
    const second = await this.#joinOnce(topics);
    return second.heads;
  }

  async leave(ids: readonly string[]): Promise<void> {
    await Promise.all([this.unsubscribe(this.#channelsOf(ids)), this.runScript(RELEASE, () => ids)]);
  }

  async evict(ids: readonly string[]): Promise<void> {
    await this.runScript(EVICT, () => ids);
  }

  async read({ id, epoch, after, until }: EventRange, maxBytes: number): Promise<Buffer[] | undefined> {
    const page = await this.runScript(READ, () => [id, epoch, after, until, Math.min(maxBytes, MAX_LIMIT)]);
    return (page as Buffer[] | null) ?? undefined;
  }

  /** Gives the script's reply, which only a cluster has a use for. */
  protected runAppend(batch: readonly Publication[]): Promise<unknown> {
    const { topicChannelPrefix, limitsChannelPrefix } = this.names;
    const events = batch.flatMap(({ id, payload }) => [id, payload]);
    return this.runScript(APPEND, () => [topicChannelPrefix, limitsChannelPrefix, ...events]);
  }

  /** Puts the seven arguments that all scripts take before the script's own. */
  protected runScript(script: string, args: (clock: StoreClock) => readonly Argument[]): Promise<unknown> {
    return this.evaluate(script, ({ trustedRunIds, clock }) => [
      this.names.keyPrefix,
      trustedRunIds,
      this.#leaseField,
      // Lua has no secure randomness, so each call brings a seed for the epochs that it may start.
      randomUUID(),
      ...this.#limits,
      ...args(clock),
    ]);
  }

  async #joinOnce(
    topics: readonly JoiningTopic[],
  ): Promise<{ heads: (TopicHead | undefined)[]; clockErrorMicros: number }> {
    let sent: { clock: StoreClock; at: number; assumedMicros: number } | undefined;
    const reply = await this.runScript(JOIN, (clock) => {
      const at = performance.now();
      sent = { clock, at, assumedMicros: clock.microsAt(at) };
      return topics.flatMap(({ id, subscribedAt }) => [id, clock.microsAt(subscribedAt)]);
    });
    const [redisMicros, ...heads] = reply as [number, ...(Buffer | null)[]];
    sent?.clock.observe(redisMicros, sent.at, performance.now());
    return {
      heads: heads.map((head) => (head ? parseHead(head) : undefined)),
      clockErrorMicros: sent ? Math.abs(sent.clock.microsAt(sent.at) - sent.assumedMicros) : 0,
    };
  }

  #channelsOf(ids: readonly string[]): string[] {
    return ids.map((id) => this.names.topicChannelPrefix + id);
  }
}

function parseHead(head: Buffer): TopicHead {
  const [epoch, offset, key] = head.toString().split(':');
  return { epoch, offset: Number(offset), key };
}
