import { Redis, type RedisOptions } from 'ioredis';
import { PrimaryConnector } from './sentinel-connector.js';

/** How to connect to one Redis. */
export interface Dialer {
  /** A new client that has not connected yet, good for one connection. */
  createClient(): Redis;
  /** An error as text that is safe to show. */
  describe(error: unknown): string;
}

/** Where a single Redis is, and how to get in. */
export interface Endpoint extends Dialer {
  readonly db: number;
  /** The `keyPrefix` of the user's client. */
  readonly keyPrefix: string;
}

/** ioredis recovers from nothing by itself here: a resent publish is a repeat, and a quiet resubscribe hides a gap. */
export const OVERRIDES = {
  lazyConnect: true,
  retryStrategy: (): null => null,
  reconnectOnError: null,
  autoResubscribe: false,
  autoResendUnfulfilledCommands: false,
  enableOfflineQueue: false,
  enableAutoPipelining: false,
  enableReadyCheck: true,
  commandTimeout: undefined,
  socketTimeout: undefined,
  // Otherwise a timer holds the process for two seconds after a disconnect.
  disconnectTimeout: 0,
  // ioredis would put it on neither channels nor the keys that scripts name, so it joins our prefix instead.
  keyPrefix: '',
  stringNumbers: false,
  monitor: false,
  // These make ioredis 6 behave as 5 does, which ignores them.
  protocol: 2,
  replyMapping: 'legacy',
  maintNotifications: 'disabled',
} as const;

export function resolveEndpoint(urlOrClient: string | Redis): Endpoint {
  const template = typeof urlOrClient === 'string' ? parseUrl(urlOrClient) : checkClient(urlOrClient);
  const {
    db = 0,
    keyPrefix = '',
    sentinels,
    Connector = sentinels ? PrimaryConnector : undefined,
  } = template.options;
  if (!Number.isInteger(db) || db < 0)
    throw new TypeError('redisBroker: the database must be a whole number.');

  return {
    db,
    keyPrefix,
    createClient: () => template.duplicate({ ...OVERRIDES, Connector }),
    describe: (error) => describeError(error, template.options),
  };
}

/** ioredis's own errors carry arguments: passwords and events. */
export function describeError(error: unknown, { password, sentinelPassword }: RedisOptions): string {
  // A host with several addresses fails with an AggregateError, whose own message is empty.
  const cause: unknown = error instanceof AggregateError ? error.errors[0] : error;
  let text = cause instanceof Error ? cause.message : String(cause);
  for (const secret of [password, sentinelPassword]) if (secret) text = text.replaceAll(secret, '***');
  return text;
}

function parseUrl(url: string): Redis {
  try {
    // ioredis takes anything else for a host or a path, which would put a password in connection errors.
    const isValid = /^rediss?:\/\//.test(url) ? URL.canParse(url) : /^\/[^/]/.test(url);
    if (isValid) return new Redis(url, { lazyConnect: true });
  } catch {
    // The parser's error quotes the URL.
  }
  throw new TypeError('redisBroker: the URL must be a valid redis:// or rediss:// URL, or a socket path.');
}

function checkClient(client: Redis): Redis {
  // Not instanceof: the client may come from another copy of ioredis.
  if (typeof client?.duplicate !== 'function' || typeof client.defineCommand !== 'function') {
    throw new TypeError('redisBroker: expected a URL or an ioredis client.');
  }
  return client;
}
