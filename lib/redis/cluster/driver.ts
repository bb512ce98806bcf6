import type { Driver, DriverContext, Partition } from '../../broker/remote/driver.js';
import { deferred } from '../../support/maybe-promise.js';
import { topicId } from '../names.js';
import { Primary } from '../primary.js';
import type { ClusterEndpoint, SlotMap } from './endpoint.js';
import { HistoryBudget } from './history-budget.js';
import { ClusterMonitor } from './monitor.js';
import { retryRedirects } from './redirects.js';
import { SlotPartition } from './slot-partition.js';
import { partitionOf, partitionTags } from './slots.js';

const FIRST_MAP_WAIT_MS = 5000;
/** The first scripts wait this long for all primaries, since each connection adds a `run_id` whose heads are trusted. */
const FIRST_CONNECTIONS_WAIT_MS = 500;

/** The driver for a Redis Cluster. It keeps each partition assigned to the primary that has its slot. */
export class ClusterDriver implements Driver {
  readonly topicId = topicId;
  readonly #endpoint: ClusterEndpoint;
  readonly #context: DriverContext;
  readonly #partitions: SlotPartition[];
  /** The primaries that have a partition, by address. */
  readonly #primaries = new Map<string, Primary>();
  /** The primaries that have no partition any more, and whose last replies are still awaited. */
  readonly #retiring = new Set<Primary>();
  readonly #monitor: ClusterMonitor;
  readonly #budget: HistoryBudget;
  readonly #started = deferred();
  #startTimer = setTimeout(this.#started.resolve, FIRST_MAP_WAIT_MS);
  #hasSlotMap = false;

  constructor(endpoint: ClusterEndpoint, prefix: string, context: DriverContext) {
    this.#endpoint = endpoint;
    this.#context = context;
    this.#budget = new HistoryBudget((index, bytes, expiry) => this.#partitions[index].trim(bytes, expiry));
    this.#monitor = new ClusterMonitor({
      endpoint,
      primaries: this.#primaries,
      warn: context.warn,
      isHealthy: () => this.healthy,
      onSlotMap: (map, source) => this.#applySlotMap(map, source),
    });
    const shared = {
      prefix,
      history: context.history,
      monitor: this.#monitor,
      started: this.#started.promise,
    };
    this.#partitions = partitionTags().map(
      (tag, index) =>
        new SlotPartition({ ...shared, tag, onUsage: (usage) => this.#budget.record(index, usage) }),
    );
  }

  get healthy(): boolean {
    return this.#partitions.every((partition) => partition.healthy);
  }

  partitionOf(id: string): Partition {
    return this.#partitions[partitionOf(id)];
  }

  /** The message goes through every primary, so that it is ahead of later events on each, and any may be down. */
  async broadcast(message: Buffer): Promise<void> {
    await this.#started.promise;
    const sends = [...this.#primaries.values()].map((primary) => this.#sendControl(primary, message));
    const results = await Promise.allSettled(sends);
    const errors = results.flatMap((result) =>
      result.status === 'rejected' ? (result.reason as Error) : [],
    );
    if (errors.length === results.length) throw errors[0] ?? this.#monitor.noPrimaryError();
    if (errors.length === 0) return;
    const reason = errors[0].message;
    this.#context.warn({ reason }, 'A call of disconnectUser went through some primaries only.');
  }

  close(): void {
    clearTimeout(this.#startTimer);
    this.#started.resolve();
    this.#budget.close();
    this.#monitor.close();
    for (const primary of [...this.#primaries.values(), ...this.#retiring]) primary.close();
  }

  /** Each retry takes another of the primary's streams, in case the slot of the last is being moved. */
  #sendControl(primary: Primary, message: Buffer): Promise<void> {
    return retryRedirects(performance.now(), async (retries) => {
      const streams = primary.controlStreams();
      if (streams.length === 0) throw this.#monitor.noPrimaryError();
      await primary.control.send(streams[retries % streams.length], message);
    });
  }

  #applySlotMap(map: SlotMap, source: Primary | undefined): void {
    const { events } = this.#context;
    const known = new Set(this.#primaries.values());
    const addresses = this.#partitions.map(({ slot }) => map(slot));
    const chosen = this.#partitions.map(({ primary }, i) => this.#choose(primary, addresses[i], source));
    const named = new Set(addresses.map((address) => address && this.#primaries.get(address)));
    for (const [i, partition] of this.#partitions.entries()) {
      const primary = chosen[i];
      if (!primary || primary === partition.primary) continue;
      // In a failover a new primary takes the place of one that goes. In a move, at least one of the two stays.
      const wasMoved = known.has(primary) || named.has(partition.primary);
      void partition.assign(primary, wasMoved).then(() => events.recovered(partition));
      events.allListeningEnded(partition);
    }
    for (const [address, primary] of this.#primaries) {
      if (!chosen.includes(primary)) void this.#retire(address, primary);
    }
    if (!this.#hasSlotMap) this.#awaitFirstConnections();
    this.#hasSlotMap = true;
  }

  /** News of a slot takes a moment to reach every node, so only a serving primary's own map takes a slot from it. */
  #choose(
    current: Primary | undefined,
    address: string | undefined,
    source: Primary | undefined,
  ): Primary | undefined {
    if (address === undefined) return current;
    const named = this.#primaries.get(address);
    const isServing = current !== undefined && current.commands.isUp && this.#monitor.isServing(current);
    if (isServing && current !== named && current !== source) {
      this.#monitor.requestSlotMap(current);
      return current;
    }
    return named ?? this.#connect(address);
  }

  #connect(address: string): Primary {
    const primary: Primary = new Primary({
      dialer: this.#endpoint.dialer(address),
      context: this.#context,
      names: this.#partitions[0].names,
      partitions: () => this.#partitions.filter((partition) => partition.primary === primary),
    });
    this.#primaries.set(address, primary);
    return primary;
  }

  async #retire(address: string, primary: Primary): Promise<void> {
    this.#primaries.delete(address);
    this.#retiring.add(primary);
    await Promise.allSettled([primary.commands.ping(), primary.catchUp()]);
    this.#retiring.delete(primary);
    primary.close();
  }

  #awaitFirstConnections(): void {
    clearTimeout(this.#startTimer);
    this.#startTimer = setTimeout(this.#started.resolve, FIRST_CONNECTIONS_WAIT_MS);
    const connections = [...this.#primaries.values()].map(({ commands }) => commands.started);
    void Promise.all(connections).then(this.#started.resolve);
  }
}
