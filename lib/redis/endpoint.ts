import { Redis } from 'ioredis';
import { SentinelConnector } from './sentinel/connector.js';

/** How to connect to one Redis. */
export interface Dialer {
  /** Set on a cluster, where an error must say which primary it is about. */
  readonly address?: string;
  /** Gives a new client that has not connected yet, good for one connection. */
  createClient(): Redis;
}

/** A single Redis, which may be found through Sentinels. */
export interface Endpoint extends Dialer {
  readonly db: number;
  /** The `keyPrefix` of the application's client. */
  readonly keyPrefix: string;
}

/** The options of every client that the broker makes, also of those that only ask where the primaries are. */
export const BASE_OPTIONS = {
  // Without this, a timer holds the process for two seconds after a disconnect.
  disconnectTimeout: 0,
  // No one list of permissions could cover CLIENT SETINFO, since Redis before 7.2 rejects a rule that names it.
  disableClientInfo: true,
  // These three make ioredis 6 behave as ioredis 5, which ignores them.
  protocol: 2,
  replyMapping: 'legacy',
  maintNotifications: 'disabled',
} as const;

/** ioredis must not recover by itself: a resent publish is a repeat, and a silent resubscribe hides a gap. */
export const CONNECTION_OPTIONS = {
  ...BASE_OPTIONS,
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
  // ioredis would prefix neither channels nor the keys that scripts name, so the broker's own prefix includes it.
  keyPrefix: '',
  stringNumbers: false,
  monitor: false,
} as const;

export function resolveEndpoint(urlOrClient: string | Redis): Endpoint {
  const template = typeof urlOrClient === 'string' ? parseUrl(urlOrClient) : checkClient(urlOrClient);
  const { db = 0, keyPrefix = '', sentinels } = template.options;
  if (!Number.isInteger(db) || db < 0) {
    throw new TypeError('redisBroker: the database must be a whole number.');
  }
  const Connector = template.options.Connector ?? (sentinels ? SentinelConnector : undefined);
  return { db, keyPrefix, createClient: () => template.duplicate({ ...CONNECTION_OPTIONS, Connector }) };
}

function parseUrl(url: string): Redis {
  try {
    // ioredis takes any other text for a host or a path, which would put a password in connection errors.
    const isValid = /^rediss?:\/\//.test(url) ? URL.canParse(url) : /^\/[^/]/.test(url);
    if (isValid) return new Redis(url, { lazyConnect: true });
  } catch {
    // The parser's error is dropped because it quotes the URL.
  }
  throw new TypeError('redisBroker: the URL must be a valid redis:// or rediss:// URL, or a socket path.');
}

function checkClient(client: Redis): Redis {
  // The client may come from another copy of ioredis, so `instanceof` would not do.
  if (typeof client?.duplicate !== 'function' || typeof client.defineCommand !== 'function') {
    throw new TypeError('redisBroker: expected a URL or an ioredis client.');
  }
  return client;
}
