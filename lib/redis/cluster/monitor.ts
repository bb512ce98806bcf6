import type { Warn } from '../../broker/remote/warnings.js';
import { detached } from '../../support/detached.js';
import { ignore } from '../../support/maybe-promise.js';
import { RedisUnavailableError } from '../errors.js';
import type { Primary } from '../primary.js';
import type { ClusterEndpoint, SlotMap, SlotRange } from './endpoint.js';

const TICK_MS = 250;
/** An unhealthy node polls on every tick. */
const TICKS_PER_HEALTHY_POLL = 4;

interface MonitorOptions {
  readonly endpoint: ClusterEndpoint;
  /** The primaries that the driver is connected to, by address. */
  readonly primaries: ReadonlyMap<string, Primary>;
  readonly warn: Warn;
  readonly isHealthy: () => boolean;
  /** `source` is the primary that gave the map. It is undefined for a start-up node. */
  readonly onSlotMap: (map: SlotMap, source: Primary | undefined) => void;
}

/** Keeps asking the cluster which primary has which slot, and whether each primary is serving. */
export class ClusterMonitor {
  readonly #options: MonitorOptions;
  readonly #closing = new AbortController();
  readonly #timer: NodeJS.Timeout;
  readonly #beingAsked = new WeakSet<Primary>();
  /** The primaries that say the cluster is down. They may be the ones that are cut off, so others are asked first. */
  readonly #reportingDown = new WeakSet<Primary>();
  #discoveryFailure = 'no connection yet';
  #isDiscovering = false;
  #ticks = 0;
  /** Requests for a slot map are numbered, so that a late answer cannot replace a newer map. */
  #lastRequest = 0;
  #lastAnsweredRequest = 0;

  constructor(options: MonitorOptions) {
    this.#options = options;
    this.#timer = setInterval(() => this.#tick(), TICK_MS);
    void this.#discover();
  }

  isServing(primary: Primary): boolean {
    return !this.#reportingDown.has(primary);
  }

  connectedPrimaries(): Primary[] {
    return [...this.#options.primaries.values()].filter(({ commands }) => commands.isUp);
  }

  /** Says why no primary is known for a slot. */
  noPrimaryError(): Error {
    const hasMap = this.#lastAnsweredRequest > 0;
    return new RedisUnavailableError(hasMap ? 'no primary serves a slot' : this.#discoveryFailure);
  }

  requestSlotMap(primary: Primary): void {
    const { address } = primary;
    if (address === undefined || this.#options.primaries.get(address) !== primary) return;
    if (this.#beingAsked.has(primary)) return;
    // The answer may open connections, which must not keep the async context of a caller's publish.
    detached(() => this.#fetchSlotMap(primary, address)).catch(ignore);
  }

  close(): void {
    clearInterval(this.#timer);
    this.#closing.abort();
  }

  #tick(): void {
    this.#ticks++;
    const isPollDue = this.#ticks % TICKS_PER_HEALTHY_POLL === 0;
    if (!isPollDue && this.#options.isHealthy()) return;
    const connected = this.connectedPrimaries();
    for (const primary of connected) this.#fetchClusterState(primary).catch(ignore);
    const serving = connected.filter((primary) => this.isServing(primary));
    if (serving.length > 0) this.requestSlotMap(serving[Math.floor(Math.random() * serving.length)]);
    else if (isPollDue) void this.#discover();
  }

  async #fetchClusterState(primary: Primary): Promise<void> {
    const info = await primary.commands.run((client) => client.call('cluster', 'info'));
    if (String(info).includes('cluster_state:ok')) {
      this.#reportingDown.delete(primary);
    } else if (this.isServing(primary)) {
      this.#reportingDown.add(primary);
      this.#options.warn({}, 'A primary says that the Redis Cluster is down.');
    }
  }

  async #fetchSlotMap(primary: Primary, address: string): Promise<void> {
    const request = this.#nextRequest();
    this.#beingAsked.add(primary);
    try {
      const ranges = await primary.commands.run((client) => client.call('cluster', 'slots'));
      this.#accept(request, this.#options.endpoint.parseSlots(ranges as SlotRange[], address), primary);
    } finally {
      this.#beingAsked.delete(primary);
    }
  }

  async #discover(): Promise<void> {
    if (this.#isDiscovering) return;
    this.#isDiscovering = true;
    const { endpoint, warn } = this.#options;
    const { signal } = this.#closing;
    const request = this.#nextRequest();
    try {
      this.#accept(request, await endpoint.discover(signal), undefined);
    } catch (error) {
      const reason = (error as Error).message;
      if (reason !== this.#discoveryFailure && !signal.aborted) {
        warn({ reason }, 'No start-up node of the Redis Cluster answers; trying again.');
      }
      this.#discoveryFailure = reason;
    }
    this.#isDiscovering = false;
  }

  #nextRequest(): number {
    this.#lastRequest++;
    return this.#lastRequest;
  }

  #accept(request: number, map: SlotMap, source: Primary | undefined): void {
    if (request < this.#lastAnsweredRequest || this.#closing.signal.aborted) return;
    this.#lastAnsweredRequest = request;
    this.#options.onSlotMap(map, source);
  }
}
