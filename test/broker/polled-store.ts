// A store that is nothing like Redis, to show that the driver interface is enough for one. As with a SQL database,
// writers add rows to one log and each node polls for the rows after the last that it saw.
import { randomUUID } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { HistoryLimits } from '../../lib/broker/broker.js';
import {
  type Driver,
  type DriverContext,
  type EventRange,
  type JoiningTopic,
  type NumberedEvent,
  type Partition,
  type Publication,
  StoreUnavailableError,
} from '../../lib/broker/remote/driver.js';
import { decodeEvent } from '../../lib/broker/remote/event-codec.js';
import { RemoteBroker } from '../../lib/broker/remote/remote-broker.js';

const NAME = 'The polled store';
const JSON_TAG = 'j';

interface Topic {
  readonly epoch: string;
  readonly key: string;
  offset: number;
  readonly leases: Set<PolledDriver>;
  expiresAt: number;
  history?: HistoryLimits;
}

interface EventRow extends NumberedEvent {
  readonly id: string;
  readonly at: number;
  readonly by: PolledDriver | undefined;
}

export class PolledStore {
  readonly topics = new Map<string, Topic>();
  readonly log: (EventRow | { readonly control: Buffer })[] = [];
  /** The rows that can still be read, oldest first. */
  kept: EventRow[] = [];
  readonly drivers = new Set<PolledDriver>();

  readonly createBroker = () => new RemoteBroker(NAME, (context) => new PolledDriver(this, context));

  /** Publishes with no broker, as a database trigger would. */
  publishJson(topic: string, json: string) {
    this.insert(topic, Buffer.from(JSON_TAG + json), undefined);
  }

  find(id: string) {
    const topic = this.topics.get(id);
    return topic && (topic.leases.size > 0 || topic.expiresAt > performance.now()) ? topic : undefined;
  }

  open(id: string, history: HistoryLimits | undefined) {
    const fresh = { epoch: randomUUID(), key: randomUUID(), offset: 0, leases: new Set<PolledDriver>() };
    const topic: Topic = this.find(id) ?? { ...fresh, expiresAt: 0 };
    topic.history = history ?? topic.history;
    topic.expiresAt = performance.now() + (topic.history?.ttl ?? 0);
    this.topics.set(id, topic);
    return topic;
  }

  insert(id: string, payload: Buffer, by: PolledDriver | undefined) {
    const topic = this.open(id, by?.context.history);
    topic.offset++;
    const { epoch, offset, history } = topic;
    const row = { id, epoch, offset, payload, at: performance.now(), by };
    this.log.push(row);
    if (!history || payload.length > history.maxBytes) return;
    this.kept = [...this.kept.filter((old) => old.id !== id || old.offset > offset - history.size), row];
    while (this.kept.reduce((sum, old) => sum + old.payload.length, 0) > history.maxBytes) this.kept.shift();
  }
}

export class PolledDriver implements Driver, Partition {
  readonly isSerial = true;
  outage: Error | undefined;
  /** While this is set, calls wait for it. */
  paused: Promise<void> | undefined;
  /** How many topics are named by calls that have no answer yet, and the most that there have been. */
  topicsInFlight = 0;
  mostTopicsInFlight = 0;
  /** What a poll does with the rows that it finds. A test may lose, repeat or reorder them. */
  disturb = <Row>(rows: Row[]) => rows;
  readonly #store: PolledStore;
  readonly #listening = new Set<string>();
  readonly #timer = setInterval(() => this.#poll(), 2);
  #position: number;

  constructor(
    store: PolledStore,
    readonly context: DriverContext,
  ) {
    this.#store = store;
    this.#position = store.log.length;
    store.drivers.add(this);
  }

  get healthy() {
    return !this.outage;
  }

  topicId = (topic: string) => topic;

  partitionOf = () => this;

  decode(payload: Buffer) {
    const isJson = payload.toString('latin1', 0, 1) === JSON_TAG;
    return isJson ? { event: JSON.parse(payload.toString('utf8', 1)) } : decodeEvent(payload);
  }

  broadcast(control: Buffer) {
    return this.#each([control], () => this.#store.log.push({ control })).then(() => {});
  }

  async append(batch: readonly Publication[]) {
    await this.#each(batch, ({ id, payload }) => this.#store.insert(id, payload, this));
  }

  async listen(ids: readonly string[]) {
    await this.#each(ids, (id) => this.#listening.add(id));
  }

  renew(ids: readonly string[]) {
    return this.#each(ids, (id) => this.#lease(id));
  }

  join(topics: readonly JoiningTopic[]) {
    return this.#each(topics, ({ id, subscribedAt }) => {
      const head = this.#lease(id);
      const firstLater = this.#store.log.find(
        (row) => 'id' in row && row.epoch === head.epoch && row.at >= subscribedAt && row.by !== this,
      ) as EventRow | undefined;
      return { ...head, offset: firstLater ? firstLater.offset - 1 : head.offset };
    });
  }

  async leave(ids: readonly string[]) {
    await this.#each(ids, (id) => {
      this.#listening.delete(id);
      if (this.#store.find(id)) this.#store.open(id, undefined).leases.delete(this);
    });
  }

  async evict(ids: readonly string[]) {
    await this.#each(ids, (id) => this.#store.find(id)?.leases.size || this.#store.topics.delete(id));
  }

  async read(range: EventRange, maxBytes: number) {
    const [page] = await this.#each([range], ({ id, epoch, after, until }) => {
      const topic = this.#store.find(id);
      if (topic?.epoch !== epoch || until > topic.offset) return undefined;
      const oldest = performance.now() - (topic.history?.ttl ?? 0);
      const payloads: Buffer[] = [];
      let bytes = 0;
      for (const row of this.#store.kept) {
        if (row.epoch !== epoch || row.offset !== after + payloads.length + 1 || row.at < oldest) continue;
        bytes += row.payload.length;
        if (row.offset > until || (bytes > maxBytes && payloads.length > 0)) break;
        payloads.push(row.payload);
      }
      return payloads.length > 0 || after === until ? payloads : undefined;
    });
    return page;
  }

  async catchUp() {
    await this.#each([undefined], () => this.#poll());
  }

  close() {
    clearInterval(this.#timer);
    this.#store.drivers.delete(this);
  }

  disconnect() {
    this.outage = new StoreUnavailableError(NAME, 'the test has cut it off');
    this.#listening.clear();
    this.context.events.allListeningEnded(this);
    this.context.events.unavailable(this, this.outage);
  }

  reconnect() {
    this.outage = undefined;
    this.#poll();
    this.context.events.recovered(this);
  }

  /** One call to the store, which takes a turn of the event loop. */
  async #each<Item, Result>(items: readonly Item[], action: (item: Item) => Result) {
    this.topicsInFlight += items.length;
    this.mostTopicsInFlight = Math.max(this.mostTopicsInFlight, this.topicsInFlight);
    await this.paused;
    await nextTurn();
    this.topicsInFlight -= items.length;
    if (this.outage) throw this.outage;
    return items.map(action);
  }

  #lease(id: string) {
    const { epoch, key, offset, leases } = this.#store.open(id, this.context.history);
    leases.add(this);
    return { epoch, key, offset };
  }

  #poll() {
    if (this.outage) return;
    const rows = this.#store.log.slice(this.#position);
    this.#position += rows.length;
    for (const row of this.disturb(rows)) {
      if ('control' in row) this.context.events.control(row.control);
      else if (this.#listening.has(row.id)) this.context.events.event(row.id, row);
    }
  }
}
