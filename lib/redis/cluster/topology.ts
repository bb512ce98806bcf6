import { LinkDownError } from '../link.js';
import { createClusterNames } from '../names.js';
import type { Placement, PlacementOwner, PlacementParts, Route } from '../placement.js';
import { Shard } from '../shard.js';
import type { ClusterEndpoint, Owners } from './endpoint.js';
import { persist } from './redirects.js';
import { type RouteOwner, SlotRoute } from './route.js';
import { partitionOf, partitionTags, slotOf } from './slots.js';
import { Survey } from './survey.js';

const FIRST_MAP_WAIT = 5000;
/** Scripts wait this long for all primaries at first, since each connection names a process whose heads hold. */
const FIRST_CONNECTIONS_WAIT = 500;

/** Partitions on a Redis Cluster: a route for each, and a shard for each primary that has any. */
export class Topology implements Placement, RouteOwner {
  readonly shards = new Map<string, Shard>();
  readonly started: Promise<void>;
  readonly #endpoint: ClusterEndpoint;
  readonly #parts: PlacementParts;
  readonly #owner: PlacementOwner;
  readonly #routes: SlotRoute[];
  readonly #survey: Survey;
  /** Shards that have no partition any more, and whose last replies are still awaited. */
  readonly #retiring = new Set<Shard>();
  #start!: () => void;
  #startTimer: NodeJS.Timeout;
  #isPlaced = false;

  constructor(endpoint: ClusterEndpoint, parts: PlacementParts, owner: PlacementOwner) {
    this.#endpoint = endpoint;
    this.#parts = parts;
    this.#owner = owner;
    this.started = new Promise((resolve) => (this.#start = resolve));
    this.#startTimer = setTimeout(this.#start, FIRST_MAP_WAIT);
    this.#routes = partitionTags().map(
      (tag) => new SlotRoute(createClusterNames(parts.prefix, tag), slotOf(tag), this),
    );
    this.#survey = new Survey(endpoint, this, parts.warn);
  }

  get healthy(): boolean {
    return this.#routes.every((route) => route.healthy && this.#survey.isServing(route.shard!));
  }

  partitionOf(id: string): number {
    return partitionOf(id);
  }

  route(partition: number): Route {
    return this.#routes[partition];
  }

  processes(): string[] {
    return [...this.shards.values()].flatMap((shard) => (shard.commands.isUp ? shard.process : []));
  }

  unplaced(): Error {
    return new LinkDownError(this.#isPlaced ? 'no primary serves a slot' : this.#survey.failure);
  }

  redirected(by: Shard): void {
    this.#survey.ask(by);
  }

  /** Through every primary, so that on each it goes ahead of later events, and so that none is needed. */
  async sendOrder(order: Buffer): Promise<void> {
    await this.started;
    const since = performance.now();
    const sends = [...this.shards.values()].map((shard) =>
      persist(since, async (count) => {
        const streams = this.#streamsOf(shard);
        if (streams.length === 0) throw this.unplaced();
        await shard.orders.send(streams[count % streams.length], order);
      }),
    );
    const results = await Promise.allSettled(sends);
    const failures = results.flatMap((result) =>
      result.status === 'rejected' ? (result.reason as Error) : [],
    );
    if (failures.length === results.length) throw failures[0] ?? this.unplaced();
    if (failures.length === 0) return;
    this.#parts.warn(
      { reason: failures[0].message },
      'A call of disconnectUser went through some primaries only.',
    );
  }

  place(owners: Owners, source: Shard | undefined): void {
    const before = new Set(this.shards.values());
    const addresses = this.#routes.map(({ slot }) => owners(slot));
    const placed = this.#routes.map((route, i) => this.#choose(route.shard, addresses[i], source));
    const staying = new Set(addresses.map((address) => address && this.shards.get(address)));
    const after = new Set(placed);
    for (const [partition, route] of this.#routes.entries()) {
      const shard = placed[partition];
      if (!shard || shard === route.shard) continue;
      // In a failover one primary takes the place of another. In a move, one of the two stays.
      const wasMoved = before.has(shard) || staying.has(route.shard);
      void route.assign(shard, wasMoved).then(() => this.#owner.recovered(partition));
      this.#owner.deafened(partition);
    }
    for (const [address, shard] of this.shards) if (!after.has(shard)) void this.#retire(address, shard);

    if (this.#isPlaced) return;
    this.#isPlaced = true;
    clearTimeout(this.#startTimer);
    this.#startTimer = setTimeout(this.#start, FIRST_CONNECTIONS_WAIT);
    void Promise.all([...this.shards.values()].map(({ commands }) => commands.started)).then(this.#start);
  }

  async settle(): Promise<void> {
    await Promise.all(this.#routes.map((route) => route.settle()));
    await Promise.allSettled([...this.shards.values()].map(({ commands }) => commands.ping()));
  }

  close(): void {
    clearTimeout(this.#startTimer);
    this.#start();
    this.#survey.close();
    for (const shard of [...this.shards.values(), ...this.#retiring]) shard.close();
  }

  /** News of a slot takes a moment to reach every node, so a primary that is serving is believed about its own. */
  #choose(
    current: Shard | undefined,
    address: string | undefined,
    source: Shard | undefined,
  ): Shard | undefined {
    if (address === undefined) return current;
    const named = this.shards.get(address);
    if (
      current &&
      current !== named &&
      current !== source &&
      current.commands.isUp &&
      this.#survey.isServing(current)
    ) {
      this.#survey.ask(current);
      return current;
    }
    return named ?? this.#open(address);
  }

  #open(address: string): Shard {
    const owner = this.#owner;
    const each = (tell: (partition: number) => void): void => {
      this.#routes.forEach((route, partition) => route.shard === shard && tell(partition));
    };
    const { names } = this.#routes[0];
    const shard: Shard = new Shard(
      {
        ...this.#parts,
        endpoint: this.#endpoint.dialer(address),
        names,
        streams: () => this.#streamsOf(shard),
      },
      {
        message: (channel, bytes) => owner.message(channel, bytes),
        left: (channel) => owner.left(channel),
        recovered: () => each((partition) => owner.recovered(partition)),
        commandsDown: (error) => each((partition) => owner.commandsDown(partition, error)),
        deafened: () => each((partition) => owner.deafened(partition)),
      },
    );
    this.shards.set(address, shard);
    return shard;
  }

  #streamsOf(shard: Shard): string[] {
    return this.#routes.filter((route) => route.shard === shard).map(({ names }) => names.orders);
  }

  async #retire(address: string, shard: Shard): Promise<void> {
    this.shards.delete(address);
    this.#retiring.add(shard);
    await Promise.allSettled([shard.commands.ping(), shard.ping()]);
    this.#retiring.delete(shard);
    shard.close();
  }
}
