import type { BrokerHost, TopicListener } from '../broker.js';
import { ControlChannel } from './control-channel.js';
import {
  type Driver,
  type DriverEvents,
  type OpenDriver,
  type Partition,
  StoreUnavailableError,
} from './driver.js';
import { decodeEvent, encodeEvent } from './event-codec.js';
import { IdleTopics } from './idle-topics.js';
import type { NodeResources } from './node-resources.js';
import { PublishQueue } from './publish-queue.js';
import { readPage, readRange } from './read-history.js';
import { Semaphore } from '../../support/semaphore.js';
import { SubscribedTopics } from './subscribed-topics.js';
import { waitAtMost } from './wait-at-most.js';
import { onceOnly, rateLimitedWarn } from './warnings.js';

const CLOSE_TIMEOUT_MS = 2000;
const MAX_CONCURRENT_REPLAYS = 4;
const MAX_CONCURRENT_CHECKS = 8;

interface PartitionState {
  readonly publishes: PublishQueue;
  readonly topics: SubscribedTopics;
}

/** An open broker. It routes each call, and each report of the driver, to the state of the topic's partition. */
export class StoreClient {
  readonly #node: NodeResources;
  readonly #control: ControlChannel;
  readonly #driver: Driver;
  readonly #partitions = new Map<Partition, PartitionState>();
  readonly #broadcastsInFlight = new Set<Promise<void>>();

  constructor(storeName: string, openDriver: OpenDriver, host: BrokerHost) {
    const { history } = host;
    const warn = rateLimitedWarn(() => host.logger);
    this.#control = new ControlChannel(storeName, host, warn);
    const events = this.#driverEvents();
    this.#driver = openDriver({
      history,
      openedAt: performance.now(),
      events,
      warn,
      warnOnce: onceOnly(warn),
    });
    this.#node = {
      storeName,
      hasHistory: history !== undefined,
      warn,
      decode: this.#driver.decode?.bind(this.#driver) ?? decodeEvent,
      unanswered: { count: 0, bytes: 0 },
      reordering: { bytes: 0 },
      replays: new Semaphore(MAX_CONCURRENT_REPLAYS),
      checks: new Semaphore(MAX_CONCURRENT_CHECKS),
      idleTopics: history && new IdleTopics(history, (id) => this.#stateOf(id).topics.evict(id)),
    };
  }

  get healthy(): boolean {
    return this.#driver.healthy;
  }

  publish(topic: string, event: unknown): Promise<void> {
    const id = this.#driver.topicId(topic);
    return this.#stateOf(id).publishes.publish(id, encodeEvent(event, this.#node.storeName));
  }

  subscribe(topic: string, listener: TopicListener): void {
    const id = this.#driver.topicId(topic);
    this.#stateOf(id).topics.subscribe(id, listener);
  }

  unsubscribe(topic: string): void {
    const id = this.#driver.topicId(topic);
    this.#stateOf(id).topics.unsubscribe(id);
  }

  read(
    topic: string,
    epoch: string,
    after: number,
    until: number,
    maxBytes: number | undefined,
  ): Promise<unknown[] | undefined> {
    const id = this.#driver.topicId(topic);
    const partition = this.#driver.partitionOf(id);
    const range = { id, epoch, after, until };
    if (maxBytes === undefined) return readRange(partition, range, this.#node);
    return readPage(partition, range, maxBytes, this.#node);
  }

  async disconnectUser(user: string): Promise<void> {
    const broadcast = this.#driver.broadcast(this.#control.encodeDisconnect(user));
    this.#broadcastsInFlight.add(broadcast);
    try {
      await broadcast;
    } finally {
      this.#broadcastsInFlight.delete(broadcast);
    }
  }

  async close(): Promise<void> {
    this.#node.idleTopics?.close();
    const partitions = [...this.#partitions.values()];
    const finished = Promise.allSettled([
      ...partitions.map(({ topics }) => topics.close()),
      ...partitions.map(({ publishes }) => publishes.drain()),
      ...this.#broadcastsInFlight,
    ]);
    await waitAtMost(CLOSE_TIMEOUT_MS, finished);
    const closed = new StoreUnavailableError(this.#node.storeName, 'the broker is closed');
    for (const { publishes } of partitions) publishes.rejectUnsent(closed);
    await this.#driver.close();
  }

  #driverEvents(): DriverEvents {
    return {
      event: (id, event) => this.#stateOf(id).topics.receive(id, event),
      control: (message) => this.#control.receive(message),
      listeningEnded: (id) => this.#stateOf(id).topics.listenAgain(id),
      allListeningEnded: (partition) => this.#partitions.get(partition)?.topics.markAllUnheard(),
      unavailable: (partition, error) => this.#partitions.get(partition)?.publishes.rejectUnsent(error),
      recovered: (partition) => this.#partitions.get(partition)?.topics.syncAll(),
    };
  }

  #stateOf(id: string): PartitionState {
    const partition = this.#driver.partitionOf(id);
    let state = this.#partitions.get(partition);
    if (!state) {
      const publishes = new PublishQueue(partition, this.#node);
      state = { publishes, topics: new SubscribedTopics(partition, publishes, this.#node) };
      this.#partitions.set(partition, state);
    }
    return state;
  }
}
