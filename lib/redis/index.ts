import type { Redis } from 'ioredis';
import type { Broker } from '../realtime/broker.js';
import { RedisBroker } from './broker.js';
import { resolveEndpoint } from './endpoint.js';

export interface RedisBrokerOptions {
  /** Starts the name of every key and channel. Only nodes with the same prefix hear each other. Default: `molinillo`. */
  readonly prefix?: string;
}

/**
 * A broker that joins nodes through Redis. It opens two connections of its own once a pub/sub takes it.
 *
 * @param urlOrClient A `redis://` or `rediss://` URL, the path of a Unix socket, or an ioredis client. A client
 * only lends its settings: it is never used, changed or closed.
 */
export function redisBroker(urlOrClient: string | Redis, options: RedisBrokerOptions = {}): Broker {
  if (typeof options !== 'object' || options === null) {
    throw new TypeError('redisBroker: the options must be an object.');
  }
  const { prefix = 'molinillo', ...rest } = options;
  const [unknown] = Object.keys(rest);
  if (unknown !== undefined) throw new TypeError(`redisBroker: unknown option "${unknown}".`);
  if (typeof prefix !== 'string' || prefix === '') {
    throw new TypeError('redisBroker: the option "prefix" must be a non-empty string.');
  }
  return new RedisBroker(resolveEndpoint(urlOrClient), prefix);
}
