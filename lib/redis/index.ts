import type { Cluster, Redis } from 'ioredis';
import type { Broker } from '../broker/broker.js';
import { RedisBroker } from './broker.js';
import { ClusterEndpoint } from './cluster/endpoint.js';
import { resolveEndpoint } from './endpoint.js';

export interface RedisBrokerOptions {
  /** Starts the name of every key and channel. Only nodes with the same prefix hear each other. Default: `molinillo`. */
  readonly prefix?: string;
}

/**
 * A broker that joins nodes through Redis. Once a pub/sub takes it, it opens two connections of its own to each primary.
 *
 * @param urlOrClient A `redis://` or `rediss://` URL, the path of a Unix socket, or an ioredis client or `Cluster`.
 * A client only lends its settings: it is never used, changed or closed.
 */
export function redisBroker(urlOrClient: string | Redis | Cluster, options: RedisBrokerOptions = {}): Broker {
  if (typeof options !== 'object' || options === null) {
    throw new TypeError('redisBroker: the options must be an object.');
  }
  const { prefix = 'molinillo', ...rest } = options;
  const [unknown] = Object.keys(rest);
  if (unknown !== undefined) throw new TypeError(`redisBroker: unknown option "${unknown}".`);
  if (typeof prefix !== 'string' || prefix === '') {
    throw new TypeError('redisBroker: the option "prefix" must be a non-empty string.');
  }
  if (!isCluster(urlOrClient)) return new RedisBroker(resolveEndpoint(urlOrClient), prefix);

  const endpoint = new ClusterEndpoint(urlOrClient);
  if ((endpoint.keyPrefix + prefix).includes('{')) {
    throw new TypeError(
      'redisBroker: on a Cluster, "prefix" and "keyPrefix" cannot hold "{", since the broker chooses the hash tags.',
    );
  }
  return new RedisBroker(endpoint, prefix);
}

/** Not instanceof: the client may come from another copy of ioredis. */
function isCluster(client: string | Redis | Cluster): client is Cluster {
  return typeof client === 'object' && client?.isCluster;
}
