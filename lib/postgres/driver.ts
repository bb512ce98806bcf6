import { randomUUID } from 'node:crypto';
import type { TopicHead } from '../broker/broker.js';
import type {
  Driver,
  DriverContext,
  EventRange,
  JoiningTopic,
  Partition,
  Publication,
} from '../broker/remote/driver.js';
import { type DecodedEvent, decodeEvent } from '../broker/remote/event-codec.js';
import { StoreClock } from '../broker/remote/store-clock.js';
import { Link, type LinkSettings } from './link.js';
import { topicId } from './topic-id.js';

/** The first byte of an event that SQL has published. JSON in UTF-8 follows it. */
const JSON_TAG = 2;
const MAX_PAGE_BYTES = 4 * 1024 * 1024;

type PastHead = Omit<TopicHead, 'offset'> & { readonly offset: number | null };

/** The whole database is one partition. Each method calls the SQL function that does its work. */
export class PostgresDriver implements Driver, Partition {
  readonly isSerial = true;
  readonly topicId = topicId;
  readonly #node = randomUUID();
  readonly #clock = new StoreClock();
  readonly #link: Link;

  constructor(settings: LinkSettings, context: DriverContext) {
    this.#link = new Link(this.#node, settings, context, this.#clock, {
      onOutage: (error) => context.events.unavailable(this, error),
      onRecovery: () => context.events.recovered(this),
    });
  }

  get healthy(): boolean {
    return this.#link.isUp;
  }

  get outage(): Error | undefined {
    return this.#link.outage;
  }

  partitionOf(): Partition {
    return this;
  }

  decode(payload: Buffer): DecodedEvent | undefined {
    if (payload[0] !== JSON_TAG) return decodeEvent(payload);
    try {
      return { event: JSON.parse(payload.toString('utf8', 1)) };
    } catch {
      return undefined;
    }
  }

  async broadcast(message: Buffer): Promise<void> {
    const session = await this.#link.session();
    await session.call('broadcast', message.toString('base64'));
  }

  async append(batch: readonly Publication[]): Promise<void> {
    const session = await this.#link.session();
    const events = batch.map(({ id, payload }) => [id, payload.toString('base64')]);
    await session.call('append', this.#node, session.number, events);
    this.#link.pollSoon();
  }

  /** A poll gives the events of every topic on which the node has a lease, so there is nothing more to ask for. */
  async listen(): Promise<void> {
    await this.#link.session();
  }

  async renew(ids: readonly string[]): Promise<TopicHead[]> {
    const session = await this.#link.session();
    return session.call('renew', this.#node, ids);
  }

  async join(topics: readonly JoiningTopic[]): Promise<(TopicHead | undefined)[]> {
    const session = await this.#link.session();
    const ids = topics.map(({ id }) => id);
    const times = topics.map(({ subscribedAt }) => this.#clock.microsAt(subscribedAt));
    const heads = await session.call<PastHead[]>('join_topics', this.#node, ids, times);
    return heads.map(({ epoch, offset, key }) => (offset === null ? undefined : { epoch, offset, key }));
  }

  async leave(ids: readonly string[]): Promise<void> {
    const session = await this.#link.session();
    await session.call('leave', this.#node, ids);
  }

  async evict(ids: readonly string[]): Promise<void> {
    const session = await this.#link.session();
    await session.call('evict', this.#node, ids);
  }

  async read({ id, epoch, after, until }: EventRange, maxBytes: number): Promise<Buffer[] | undefined> {
    const session = await this.#link.session();
    const pageBytes = Math.ceil(Math.min(maxBytes, MAX_PAGE_BYTES));
    const payloads = await session.call<string[] | null>('read', id, epoch, after, until, pageBytes);
    return payloads?.map((payload) => Buffer.from(payload, 'base64'));
  }

  async catchUp(): Promise<void> {
    await this.#link.reader.catchUp(await this.#link.session());
  }

  close(): void {
    this.#link.close();
  }
}
