import type { Cluster, Redis } from 'ioredis';
import { ignore } from '../../support/maybe-promise.js';
import { describeError, type Dialer, OVERRIDES } from '../endpoint.js';

/** By slot, the `host:port` of its primary. */
export type Owners = (slot: number) => string | undefined;

/** An entry of CLUSTER SLOTS. The host is missing where it is that of the node that was asked. */
export type SlotRange = [first: number, last: number, primary: [host: string | null, port: number]];

/**
 * Where a cluster is, and how to get in. A copy of the user's `Cluster` finds the primaries, but carries nothing:
 * it would resend and reorder commands, and subscribe again without a word.
 */
export class ClusterEndpoint {
  readonly keyPrefix: string;
  readonly #cluster: Cluster;
  /** A client for a start-up node, which has every setting that the others need. */
  #template: Redis | undefined;

  constructor(cluster: Cluster) {
    this.#cluster = cluster;
    const { keyPrefix, redisOptions } = cluster.options;
    this.keyPrefix = keyPrefix ?? redisOptions?.keyPrefix ?? '';
  }

  /** Asks the start-up nodes. */
  async discover(signal: AbortSignal): Promise<Owners> {
    const { protocol, replyMapping, maintNotifications, disconnectTimeout } = OVERRIDES;
    const shared = { protocol, replyMapping, maintNotifications, disconnectTimeout };
    const scout = this.#cluster.duplicate([], {
      lazyConnect: true,
      clusterRetryStrategy: () => null,
      enableReadyCheck: false,
      shardedSubscribers: false,
      redisOptions: { ...this.#cluster.options.redisOptions, ...shared },
    });
    let cause: unknown;
    scout.once('+node', (node: Redis) => (this.#template = node));
    scout.on('node error', ignore);
    scout.on('error', (error: Error & { lastNodeError?: Error }) => (cause ??= error.lastNodeError));
    const stop = (): void => scout.disconnect();
    signal.addEventListener('abort', stop);
    try {
      await scout.connect();
      const { slots } = scout;
      return (slot) => slots[slot]?.[0];
    } catch (error) {
      // eslint-disable-next-line preserve-caught-error -- the cause may hold a password
      throw new Error(this.#describe(cause ?? error));
    } finally {
      signal.removeEventListener('abort', stop);
      stop();
    }
  }

  /** Reads what the primary at `asked` answered to CLUSTER SLOTS. */
  ownersIn(ranges: SlotRange[], asked: string): Owners {
    const { natMap } = this.#cluster.options;
    const addresses = ranges.map(([, , [host, port]]) => {
      const address = `${host || split(asked).host}:${port}`;
      const mapped = typeof natMap === 'function' ? natMap(address) : natMap?.[address];
      return mapped ? `${mapped.host}:${mapped.port}` : address;
    });
    return (slot) => addresses[ranges.findIndex(([first, last]) => first <= slot && slot <= last)];
  }

  /** For an address that came from `discover` or after it. */
  dialer(address: string): Dialer {
    const options = { ...OVERRIDES, ...split(address), readOnly: false };
    return {
      createClient: () => this.#template!.duplicate(options),
      describe: (error) => `${this.#describe(error)} (${address})`,
    };
  }

  #describe(error: unknown): string {
    return describeError(error, this.#template?.options ?? {});
  }
}

function split(address: string): { host: string; port: number } {
  const colon = address.lastIndexOf(':');
  return { host: address.slice(0, colon), port: Number(address.slice(colon + 1)) };
}
