import type { Cluster, Redis, RedisOptions } from 'ioredis';
import { ignore } from '../../support/maybe-promise.js';
import { parseAddress, reachableAddress } from '../address.js';
import { BASE_OPTIONS, CONNECTION_OPTIONS, type Dialer } from '../endpoint.js';
import { describeError } from '../errors.js';

/** Gives the `host:port` of a slot's primary. */
export type SlotMap = (slot: number) => string | undefined;

/** An entry of CLUSTER SLOTS. The host is missing where it is that of the node that was asked. */
export type SlotRange = [first: number, last: number, primary: [host: string | null, port: number]];

interface Template {
  /** A client for a start-up node. It has every setting that the clients for the primaries need. */
  readonly client: Redis;
  /** The application's `redisOptions` as they were when that client was made. */
  readonly redisOptions: RedisOptions;
}

/**
 * Where a cluster is, and how to sign in. A copy of the application's `Cluster` finds the primaries, but carries no
 * traffic: it would resend and reorder commands, and subscribe again silently.
 */
export class ClusterEndpoint {
  readonly keyPrefix: string;
  readonly #cluster: Cluster;
  #template: Template | undefined;

  constructor(cluster: Cluster) {
    this.#cluster = cluster;
    const { keyPrefix, redisOptions } = cluster.options;
    this.keyPrefix = keyPrefix ?? redisOptions?.keyPrefix ?? '';
  }

  /** Asks the start-up nodes which primary has which slot. */
  async discover(signal: AbortSignal): Promise<SlotMap> {
    const redisOptions = { ...this.#cluster.options.redisOptions, ...BASE_OPTIONS };
    const copy = this.#cluster.duplicate([], {
      lazyConnect: true,
      clusterRetryStrategy: () => null,
      enableReadyCheck: false,
      shardedSubscribers: false,
      redisOptions,
    });
    let firstNodeError: Error | undefined;
    copy.once('+node', (client: Redis) => {
      this.#template = { client, redisOptions };
    });
    copy.on('node error', ignore);
    copy.on('error', (error: Error & { lastNodeError?: Error }) => {
      firstNodeError ??= error.lastNodeError;
    });
    const disconnect = (): void => copy.disconnect();
    signal.addEventListener('abort', disconnect);
    try {
      await copy.connect();
      const { slots } = copy;
      return (slot) => slots[slot]?.[0];
    } catch (error) {
      // eslint-disable-next-line preserve-caught-error -- the cause may hold a password
      throw new Error(describeError(firstNodeError ?? error, this.#template?.client.options ?? redisOptions));
    } finally {
      signal.removeEventListener('abort', disconnect);
      disconnect();
    }
  }

  /** Reads what the primary at `askedAddress` answered to CLUSTER SLOTS. */
  parseSlots(ranges: SlotRange[], askedAddress: string): SlotMap {
    const addresses = ranges.map(([, , [namedHost, namedPort]]) => {
      const named = `${namedHost || parseAddress(askedAddress).host}:${namedPort}`;
      const { host, port } = reachableAddress(named, this.#cluster.options.natMap);
      return `${host}:${port}`;
    });
    return (slot) => addresses[ranges.findIndex(([first, last]) => first <= slot && slot <= last)];
  }

  dialer(address: string): Dialer {
    return { address, createClient: () => this.#createClient(address) };
  }

  #createClient(address: string): Redis {
    if (!this.#template) throw new Error('no start-up node has been asked yet');
    const { client, redisOptions } = this.#template;
    const options: RedisOptions = { ...CONNECTION_OPTIONS, ...parseAddress(address), readOnly: false };
    // A password may be a short-lived token. Where none has changed, a start-up node's own credentials still hold.
    for (const name of ['username', 'password'] as const) {
      const current = this.#cluster.options.redisOptions?.[name];
      if (current !== redisOptions[name]) options[name] = current;
    }
    return client.duplicate(options);
  }
}
