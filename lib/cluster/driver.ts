import type { Broker, TopicHead } from '../broker/broker.js';
import {
  type Driver,
  type DriverContext,
  type EventRange,
  type JoiningTopic,
  type Partition,
  type Publication,
  StoreUnavailableError,
} from '../broker/remote/driver.js';
import { RemoteBroker } from '../broker/remote/remote-broker.js';
import { machineTime } from './machine-time.js';
import { type LinkListener, type PrimaryLink, type Result, STORE_NAME } from './primary-link.js';
import type { Calls, PrimaryMessage, StoreCalls } from './protocol.js';

let driverCount = 0;

export function brokerOver(link: PrimaryLink): Broker {
  return new RemoteBroker(STORE_NAME, (context) => new ClusterDriver(link, context));
}

/** A lease on a topic is the same as listening to it, and lasts until the worker leaves the topic or ends. */
class ClusterDriver implements Driver, Partition, LinkListener {
  readonly isSerial = false;
  readonly #number: number;
  readonly #link: PrimaryLink;
  readonly #context: DriverContext;
  #closed: Error | undefined;

  constructor(link: PrimaryLink, context: DriverContext) {
    driverCount++;
    this.#number = driverCount;
    this.#link = link;
    this.#context = context;
    link.listeners.add(this);
    link.notify('open', context.history);
  }

  get outage(): Error | undefined {
    return this.#closed ?? this.#link.outage;
  }

  get healthy(): boolean {
    return this.outage === undefined;
  }

  /** JSON escapes a lone surrogate, which UTF-8 cannot carry. */
  topicId(topic: string): string {
    return JSON.stringify(topic).slice(1, -1);
  }

  partitionOf(): Partition {
    return this;
  }

  broadcast(message: Buffer): Promise<void> {
    return this.#call('broadcast', message);
  }

  append(batch: readonly Publication[]): Promise<void> {
    const publications = batch.map(({ id, payload }) => ({ id, payload }));
    return this.#call('append', this.#number, publications);
  }

  async listen(ids: readonly string[]): Promise<void> {
    await this.renew(ids);
  }

  renew(ids: readonly string[]): Promise<TopicHead[]> {
    return this.#call('listen', this.#number, ids);
  }

  join(topics: readonly JoiningTopic[]): Promise<(TopicHead | undefined)[]> {
    const joining = topics.map(({ id, subscribedAt }) => ({ id, since: machineTime(subscribedAt) }));
    return this.#call('join', this.#number, joining);
  }

  /** No lease runs out by itself, so this must reach the primary even after an outage. */
  async leave(ids: readonly string[]): Promise<void> {
    if (!this.#closed) this.#link.notify('leave', this.#number, ids);
  }

  /** The store bounds its idle topics itself. */
  async evict(): Promise<void> {}

  read(range: EventRange, maxBytes: number): Promise<Buffer[] | undefined> {
    return this.#call('read', range, maxBytes);
  }

  /** Events and replies come in order on one pipe. */
  catchUp(): Promise<void> {
    return this.#call('ping');
  }

  close(): void {
    this.#closed = new StoreUnavailableError(`The ${STORE_NAME}`, 'the broker is closed');
    this.#link.listeners.delete(this);
    this.#link.notify('close', this.#number);
  }

  onMessage(message: Exclude<PrimaryMessage, { type: 'reply' }>): void {
    const { events, warn } = this.#context;
    switch (message.type) {
      case 'event':
        return events.event(message.topic, message);
      case 'control':
        events.control(message.message);
        return;
      case 'gap':
        warn({}, `This worker fell too far behind, so the ${STORE_NAME} left out some events.`);
        return events.recovered(this);
    }
  }

  onOutage(error: Error): void {
    this.#context.warn({ reason: error.message }, `The ${STORE_NAME} is unavailable.`);
    this.#context.events.unavailable(this, error);
  }

  onRecovery(): void {
    this.#context.events.recovered(this);
  }

  #call<Method extends keyof StoreCalls>(
    method: Method,
    ...args: Parameters<Calls[Method]>
  ): Promise<Result<Method>> {
    return this.#closed ? Promise.reject(this.#closed) : this.#link.call(method, ...args);
  }
}
