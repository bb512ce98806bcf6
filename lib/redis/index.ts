import type { Cluster, Redis } from 'ioredis';
import type { Broker } from '../broker/broker.js';
import { RemoteBroker } from '../broker/remote/remote-broker.js';
import { ClusterDriver } from './cluster/driver.js';
import { ClusterEndpoint } from './cluster/endpoint.js';
import { resolveEndpoint } from './endpoint.js';
import { STORE_NAME } from './errors.js';
import { SingleDriver } from './single-driver.js';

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
  return isCluster(urlOrClient) ? brokerOnCluster(urlOrClient, prefix) : brokerOnSingle(urlOrClient, prefix);
}

function brokerOnSingle(urlOrClient: string | Redis, prefix: string): Broker {
  const endpoint = resolveEndpoint(urlOrClient);
  const fullPrefix = endpoint.keyPrefix + prefix;
  return new RemoteBroker(STORE_NAME, (context) => new SingleDriver(endpoint, fullPrefix, context));
}

function brokerOnCluster(cluster: Cluster, prefix: string): Broker {
  const endpoint = new ClusterEndpoint(cluster);
  const fullPrefix = endpoint.keyPrefix + prefix;
  if (fullPrefix.includes('{')) {
    throw new TypeError(
      'redisBroker: on a Cluster, "prefix" and "keyPrefix" cannot hold "{", since the broker chooses the hash tags.',
    );
  }
  return new RemoteBroker(STORE_NAME, (context) => new ClusterDriver(endpoint, fullPrefix, context));
}

/** The client may come from another copy of ioredis, so `instanceof` would not do. */
function isCluster(client: string | Redis | Cluster): client is Cluster {
  return typeof client === 'object' && client?.isCluster;
}
