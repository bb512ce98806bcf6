import { detached } from '../../support/detached.js';
import { ignore } from '../../support/maybe-promise.js';
import type { Shard } from '../shard.js';
import type { Warn } from '../warn.js';
import type { ClusterEndpoint, Owners, SlotRange } from './endpoint.js';

const TICK = 250;
const TICKS_WHILE_HEALTHY = 4;

interface SurveyOwner {
  /** By address. */
  readonly shards: ReadonlyMap<string, Shard>;
  readonly healthy: boolean;
  /** `source` is the primary whose view it is, unless it is a start-up node's. */
  place(owners: Owners, source: Shard | undefined): void;
}

/** Keeps asking the cluster which primary has which slot, and whether each is serving. */
export class Survey {
  /** Why the cluster could not be found, when that was last tried. */
  failure = 'no connection yet';
  readonly #endpoint: ClusterEndpoint;
  readonly #owner: SurveyOwner;
  readonly #warn: Warn;
  readonly #closing = new AbortController();
  readonly #timer: NodeJS.Timeout;
  readonly #beingAsked = new WeakSet<Shard>();
  /** Primaries that say the cluster is down. They may be the ones cut off, so their view counts last. */
  readonly #refusing = new WeakSet<Shard>();
  #isDiscovering = false;
  #ticks = 0;
  #questions = 0;
  #latestAnswered = 0;

  constructor(endpoint: ClusterEndpoint, owner: SurveyOwner, warn: Warn) {
    this.#endpoint = endpoint;
    this.#owner = owner;
    this.#warn = warn;
    this.#timer = setInterval(() => this.#tick(), TICK);
    void this.#discover();
  }

  isServing(shard: Shard): boolean {
    return !this.#refusing.has(shard);
  }

  /** Takes this primary's view of the slots. */
  ask(shard: Shard): void {
    const [address] = [...this.#owner.shards].find((entry) => entry[1] === shard) ?? [];
    if (address === undefined || this.#beingAsked.has(shard)) return;
    this.#beingAsked.add(shard);
    const question = ++this.#questions;
    // An answer may open connections, and the question may come from a caller's publish.
    detached(() => {
      shard.commands
        .run((client) => client.call('cluster', 'slots'))
        .then((ranges) =>
          this.#answer(question, this.#endpoint.ownersIn(ranges as SlotRange[], address), shard),
        )
        .catch(ignore)
        .finally(() => this.#beingAsked.delete(shard));
    });
  }

  close(): void {
    clearInterval(this.#timer);
    this.#closing.abort();
  }

  #tick(): void {
    const isDue = ++this.#ticks % TICKS_WHILE_HEALTHY === 0;
    if (!isDue && this.#owner.healthy) return;
    const up = [...this.#owner.shards.values()].filter(({ commands }) => commands.isUp);
    for (const shard of up) this.#askState(shard).catch(ignore);
    const serving = up.filter((shard) => this.isServing(shard));
    if (serving.length > 0) this.ask(serving[Math.floor(Math.random() * serving.length)]);
    else if (isDue) void this.#discover();
  }

  async #askState(shard: Shard): Promise<void> {
    const info = await shard.commands.run((client) => client.call('cluster', 'info'));
    if (String(info).includes('cluster_state:ok')) return void this.#refusing.delete(shard);
    if (this.isServing(shard)) this.#warn({}, 'A primary says that the Redis Cluster is down.');
    this.#refusing.add(shard);
  }

  async #discover(): Promise<void> {
    if (this.#isDiscovering) return;
    this.#isDiscovering = true;
    const question = ++this.#questions;
    try {
      this.#answer(question, await this.#endpoint.discover(this.#closing.signal));
    } catch (error) {
      const reason = (error as Error).message;
      if (reason !== this.failure && !this.#closing.signal.aborted) {
        this.#warn({ reason }, 'No start-up node of the Redis Cluster answers; trying again.');
      }
      this.failure = reason;
    }
    this.#isDiscovering = false;
  }

  #answer(question: number, owners: Owners, source?: Shard): void {
    if (question < this.#latestAnswered || this.#closing.signal.aborted) return;
    this.#latestAnswered = question;
    this.#owner.place(owners, source);
  }
}
