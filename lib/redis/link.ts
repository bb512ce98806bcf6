import type { Redis } from 'ioredis';
import { detached } from '../support/detached.js';
import { ignore } from '../support/maybe-promise.js';
import type { Dialer } from './endpoint.js';
import { Traffic } from './traffic.js';
import type { Warn } from './warn.js';

/** Silence is counted in ticks, not by the clock, so that a stalled event loop is not blamed on Redis. */
const TICK = 500;
const TICKS_BEFORE_PING = 2;
const TICKS_BEFORE_DROP = 8;
const FIRST_CONNECTION_WAIT = 5000;
const MIN_BACKOFF = 50;
const MAX_BACKOFF = 2000;
/** A connection that lasted this long starts the backoff afresh. */
const STABLE_AFTER = 1000;

/** From a demoted primary, or a user who lost a permission. A new connection finds the successor, or names what is missing. */
const NEEDS_NEW_CONNECTION = /READONLY|NOPERM|ACL failure|user executing the script/;

/** There was no connection, or it ended before the reply. In the second case the command may have run. */
export class LinkDownError extends Error {
  constructor(reason: string) {
    super(`Redis is unavailable: ${reason}`);
  }
}

/** Redis answered with an error. It has no cause, since ioredis's own holds the command's arguments. */
export class RefusalError extends Error {
  /** The first word of the answer, such as `MOVED`. */
  readonly code: string;

  constructor(code: string, reason: string) {
    super(`Redis refused a command: ${reason}`);
    this.code = code;
  }
}

interface LinkOwner<Connection> {
  /** Readies each new connection, before the link counts as up. */
  prepare(client: Redis): Promise<Connection>;
  up(): void;
  /** The connection was lost, or the wait for the first one is over. */
  down(error: Error): void;
}

/** One connection to Redis, watched with pings and replaced whenever it fails. It never queues or resends. */
export class Link<Connection extends { ping(): Promise<unknown> }> {
  /** Resolves when the first connection is up, or is no longer waited for. */
  readonly started: Promise<void>;
  readonly #role: string;
  readonly #endpoint: Dialer;
  readonly #warn: Warn;
  readonly #owner: LinkOwner<Connection>;
  #state: 'starting' | 'up' | 'down' | 'closed' = 'starting';
  #client: Redis | undefined;
  #connection!: Connection;
  #reason = 'no connection yet';
  #loggedReason: string | undefined;
  #silentTicks = 0;
  #traffic = new Traffic();
  #failures = 0;
  #upSince = 0;
  #resolveStarted!: () => void;
  #startTimer: NodeJS.Timeout | undefined;
  #retryTimer: NodeJS.Timeout | undefined;
  #watchdog: NodeJS.Timeout | undefined;

  constructor(role: string, endpoint: Dialer, warn: Warn, owner: LinkOwner<Connection>) {
    this.#role = role;
    this.#endpoint = endpoint;
    this.#warn = warn;
    this.#owner = owner;
    this.started = new Promise((resolve) => (this.#resolveStarted = resolve));
  }

  get isUp(): boolean {
    return this.#state === 'up';
  }

  get isStarting(): boolean {
    return this.#state === 'starting';
  }

  /** Why nothing can be sent, once the first connection is no longer waited for. */
  get outage(): Error | undefined {
    return this.isUp || this.isStarting ? undefined : this.#downError();
  }

  open(): void {
    this.#startTimer = setTimeout(() => {
      this.#enter('down');
      this.#owner.down(this.#downError());
    }, FIRST_CONNECTION_WAIT);
    this.#watchdog = setInterval(() => this.#tick(), TICK);
    void this.#connect();
  }

  /** Sends at once, so commands run in call order. It resolves only while the same connection is still up. */
  async run<T>(command: (connection: Connection) => Promise<T>): Promise<T> {
    const client = this.#client;
    if (!client || !this.isUp) throw this.#downError();
    try {
      const reply = await command(this.#connection);
      if (client === this.#client) {
        this.#silentTicks = 0;
        return reply;
      }
    } catch (error) {
      const reason = this.#endpoint.describe(error);
      if (isRefusal(error) && !NEEDS_NEW_CONNECTION.test((error as Error).message)) {
        if (client === this.#client) this.#silentTicks = 0;
        throw new RefusalError((error as Error).message.split(' ', 1)[0], reason);
      }
      detached(() => this.#drop(client, reason));
    }
    throw this.#downError();
  }

  /** Everything that Redis sent on this connection before it saw the ping has arrived when this resolves. */
  async ping(): Promise<void> {
    await this.run((connection) => connection.ping());
  }

  close(): void {
    this.#enter('closed');
    this.#reason = 'the broker is closed';
    clearTimeout(this.#retryTimer);
    clearInterval(this.#watchdog);
    this.#disconnect();
  }

  #downError(): LinkDownError {
    return new LinkDownError(this.#reason);
  }

  #enter(state: 'up' | 'down' | 'closed'): void {
    this.#state = state;
    clearTimeout(this.#startTimer);
    this.#resolveStarted();
  }

  async #connect(): Promise<void> {
    const client = this.#endpoint.createClient();
    this.#client = client;
    this.#traffic = new Traffic();
    this.#silentTicks = 0;
    // Any error ends the connection: after a failed SELECT, ioredis would carry on in database 0.
    client.on('error', (error) => this.#drop(client, this.#endpoint.describe(error)));
    client.on('close', () => this.#drop(client, 'the connection closed'));
    try {
      await client.connect();
      const connection = await this.#owner.prepare(client);
      if (client === this.#client) this.#connection = connection;
    } catch (error) {
      this.#drop(client, this.#endpoint.describe(error));
    }
    if (client !== this.#client) return;

    this.#silentTicks = 0;
    this.#upSince = performance.now();
    this.#enter('up');
    this.#owner.up();
  }

  #tick(): void {
    if (!this.#client) return;
    this.#silentTicks = this.#traffic.hasFlowed(this.#client.stream) ? 1 : this.#silentTicks + 1;
    if (this.#silentTicks >= TICKS_BEFORE_DROP) this.#drop(this.#client, 'no reply in time');
    // A failed ping has already dropped the connection, and a refused one is still a sign of life.
    else if (this.#silentTicks === TICKS_BEFORE_PING && this.isUp) this.ping().catch(ignore);
  }

  #drop(client: Redis, reason: string): void {
    if (client !== this.#client) return;
    this.#disconnect();
    const wasUp = this.isUp;
    if (wasUp) this.#loggedReason = undefined;
    this.#reason = reason;

    if (wasUp && performance.now() - this.#upSince > STABLE_AFTER) this.#failures = 0;
    const backoff = Math.min(MIN_BACKOFF * 2 ** this.#failures++, MAX_BACKOFF);
    this.#retryTimer = setTimeout(() => void this.#connect(), backoff * (0.5 + Math.random() / 2));
    if (wasUp) {
      this.#enter('down');
      this.#owner.down(this.#downError());
    }
    const message = `The ${this.#role} connection to Redis is down; reconnecting.`;
    if (reason !== this.#loggedReason && this.#warn({ reason }, message)) this.#loggedReason = reason;
  }

  #disconnect(): void {
    const client = this.#client;
    this.#client = undefined;
    // This also rejects the commands that are waiting for a reply.
    client?.disconnect();
  }
}

/** Whether Redis itself answered with this error. */
export function isRefusal(error: unknown): boolean {
  return error instanceof Error && error.name === 'ReplyError';
}
