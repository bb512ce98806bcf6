import type { BrokerHost } from '../broker/broker.js';
import { ignore } from '../support/maybe-promise.js';
import { Budget } from './cluster/budget.js';
import type { ClusterEndpoint } from './cluster/endpoint.js';
import { Topology } from './cluster/topology.js';
import { Disconnects } from './disconnects.js';
import type { Endpoint } from './endpoint.js';
import type { Backlogs } from './feed.js';
import { Feeds } from './feeds.js';
import { LinkDownError } from './link.js';
import { idOfChannel } from './names.js';
import { Outbox, type Unanswered } from './outbox.js';
import type { Placement, PlacementOwner } from './placement.js';
import { Single } from './single.js';
import { limitsOf, Store } from './store.js';
import { Turns } from './turns.js';
import { throttledWarn, type Warn } from './warn.js';

const CLOSE_TIMEOUT = 2000;
const REPLAYS_AT_ONCE = 4;

/** What serves the topics of one partition. */
interface Partition {
  readonly store: Store;
  readonly outbox: Outbox;
  readonly feeds: Feeds;
}

/** This process's place among the nodes: its connections, and the parts that use them. */
export class RedisNode implements PlacementOwner {
  readonly #placement: Placement;
  readonly #partitions = new Map<number, Partition>();
  readonly #limits: number[] | undefined;
  readonly #warn: Warn;
  readonly #disconnects: Disconnects;
  readonly #budget: Budget | undefined;
  // These bounds are for all partitions together.
  readonly #unanswered: Unanswered = { count: 0, bytes: 0 };
  readonly #backlogs: Backlogs = { bytes: 0, replays: new Turns(REPLAYS_AT_ONCE) };

  constructor(endpoint: Endpoint | ClusterEndpoint, prefix: string, host: BrokerHost) {
    const warn = (this.#warn = throttledWarn(() => host.logger));
    const limits = (this.#limits = host.history && limitsOf(host.history));
    const disconnects = (this.#disconnects = new Disconnects((id) => host.disconnectUser(id), warn));
    const parts = { prefix, limits, disconnects, warn };
    if ('discover' in endpoint) {
      this.#placement = new Topology(endpoint, parts, this);
      this.#budget = new Budget((index, bytes, oldest) => this.#partition(index).store.trim(bytes, oldest));
    } else {
      this.#placement = new Single(endpoint, parts, this);
    }
  }

  get healthy(): boolean {
    return this.#placement.healthy;
  }

  partitionOf(id: string): Partition {
    return this.#partition(this.#placement.partitionOf(id));
  }

  disconnectUser(id: string): Promise<void> {
    return this.#placement.sendOrder(this.#disconnects.write(id));
  }

  message(channel: string, bytes: Buffer): void {
    const id = idOfChannel(channel);
    this.partitionOf(id).feeds.receive(id, bytes);
  }

  left(channel: string): void {
    const id = idOfChannel(channel);
    this.partitionOf(id).feeds.left(id);
  }

  recovered(index: number): void {
    const partition = this.#partitions.get(index);
    partition?.outbox.flush();
    partition?.feeds.checkAll();
  }

  commandsDown(index: number, error: Error): void {
    this.#partitions.get(index)?.outbox.fail(error);
  }

  deafened(index: number): void {
    this.#partitions.get(index)?.feeds.deafened();
  }

  async close(): Promise<void> {
    this.#budget?.close();
    const partitions = [...this.#partitions.values()];
    for (const { feeds } of partitions) feeds.close();
    let timer: NodeJS.Timeout | undefined;
    const deadline = new Promise((resolve) => (timer = setTimeout(resolve, CLOSE_TIMEOUT)));
    const drained = Promise.all(partitions.map(({ outbox }) => outbox.drain()));
    // If that fails, there is nothing to wait for.
    await Promise.race([drained.then(() => this.#placement.settle()).catch(ignore), deadline]);
    clearTimeout(timer);
    this.#placement.close();
    for (const { outbox } of partitions) outbox.fail(new LinkDownError('the broker is closed'));
  }

  #partition(index: number): Partition {
    let partition = this.#partitions.get(index);
    if (!partition) {
      const route = this.#placement.route(index);
      const store = new Store(route, this.#limits, this.#warn, (usage) => this.#budget?.note(index, usage));
      const outbox = new Outbox(route, store, this.#unanswered);
      const feeds = new Feeds({ route, store, outbox, backlogs: this.#backlogs, warn: this.#warn });
      this.#partitions.set(index, (partition = { store, outbox, feeds }));
    }
    return partition;
  }
}
