import type { Redis } from 'ioredis';
import type { Warn } from '../broker/remote/warnings.js';
import { detached } from '../support/detached.js';
import { deferred, ignore } from '../support/maybe-promise.js';
import type { Dialer } from './endpoint.js';
import { describeError, isReplyError, RedisUnavailableError, RefusalError } from './errors.js';
import { SocketActivity } from './socket-activity.js';

/** Silence is counted in ticks, not by the clock, so that a stalled event loop is not blamed on Redis. */
const TICK_MS = 500;
const TICKS_BEFORE_PING = 2;
const TICKS_BEFORE_DROP = 8;
const FIRST_CONNECTION_WAIT_MS = 5000;
const MIN_BACKOFF_MS = 50;
const MAX_BACKOFF_MS = 2000;
/** A connection that lasted this long resets the backoff. */
const STABLE_AFTER_MS = 1000;

/**
 * These replies come from a demoted primary, or go to a user who has lost a permission or whose token has expired.
 * A new connection finds the successor, signs in again, or names what is missing.
 */
const NEEDS_NEW_CONNECTION = /READONLY|NOAUTH|WRONGPASS|NOPERM|ACL failure|user executing the script/;

type State<Api> =
  /** Callers still wait for the first connection. */
  | { readonly kind: 'starting' }
  | { readonly kind: 'up'; readonly client: Redis; readonly api: Api; readonly since: number }
  | { readonly kind: 'down' }
  | { readonly kind: 'closed' };

interface ConnectionOptions<Api> {
  /** Names the connection in the log. */
  readonly role: 'command' | 'subscriber';
  readonly dialer: Dialer;
  readonly warn: Warn;
  /** Readies each new client, and gives what `run` hands to its callers. Throwing fails the attempt. */
  readonly prepare: (client: Redis) => Promise<Api>;
  /** `isRetry` is false only if the very first attempt succeeded. */
  readonly onUp: (isRetry: boolean) => void;
  /** Called when the connection is lost, or the wait for the first one is over. */
  readonly onDown: (error: Error) => void;
}

/** A connection to Redis that is watched with pings and replaced whenever it fails. It never queues or resends. */
export class Connection<Api extends { ping(): Promise<unknown> }> {
  readonly #options: ConnectionOptions<Api>;
  readonly #started = deferred();
  #state: State<Api> = { kind: 'starting' };
  /** The client that is up or connecting. */
  #client: Redis | undefined;
  #activity = new SocketActivity();
  #silentTicks = 0;
  #failures = 0;
  #downReason = 'no connection yet';
  #loggedReason: string | undefined;
  #startTimer: NodeJS.Timeout | undefined;
  #retryTimer: NodeJS.Timeout | undefined;
  #watchdog: NodeJS.Timeout | undefined;

  constructor(options: ConnectionOptions<Api>) {
    this.#options = options;
  }

  get isUp(): boolean {
    return this.#state.kind === 'up';
  }

  get isStarting(): boolean {
    return this.#state.kind === 'starting';
  }

  /** Resolves when the first connection is up, or is no longer waited for. */
  get started(): Promise<void> {
    return this.#started.promise;
  }

  /** Why nothing can be sent. Unset during the wait for the first connection. */
  get outage(): Error | undefined {
    return this.isUp || this.isStarting ? undefined : this.#unavailable();
  }

  open(): void {
    this.#startTimer = setTimeout(() => this.#goDown(), FIRST_CONNECTION_WAIT_MS);
    this.#watchdog = setInterval(() => this.#checkSilence(), TICK_MS);
    void this.#connect();
  }

  /** Sends at once, so commands run in call order. It resolves only while the same client is still up. */
  async run<T>(command: (api: Api) => Promise<T>): Promise<T> {
    if (this.#state.kind !== 'up') throw this.#unavailable();
    const { client, api } = this.#state;
    try {
      const reply = await command(api);
      if (client === this.#client) {
        this.#silentTicks = 0;
        return reply;
      }
    } catch (error) {
      const reason = this.#describe(error, client);
      if (isReplyError(error) && !NEEDS_NEW_CONNECTION.test(error.message)) {
        if (client === this.#client) this.#silentTicks = 0;
        const [code] = error.message.split(' ', 1);
        throw new RefusalError(code, reason);
      }
      detached(() => this.#drop(client, reason));
    }
    throw this.#unavailable();
  }

  /** When this resolves, everything that Redis sent on this connection before it saw the ping has arrived. */
  async ping(): Promise<void> {
    await this.run((api) => api.ping());
  }

  /** Gives up the current client, and connects again. */
  reconnect(reason: string): void {
    if (this.#client) this.#drop(this.#client, reason);
  }

  close(): void {
    this.#enter({ kind: 'closed' });
    this.#downReason = 'the broker is closed';
    clearTimeout(this.#retryTimer);
    clearInterval(this.#watchdog);
    this.#disconnect();
  }

  async #connect(): Promise<void> {
    let client: Redis;
    try {
      client = this.#options.dialer.createClient();
    } catch (error) {
      // The application's options may have a getter for the password, which can throw.
      return this.#retryLater(describeError(error, {}));
    }
    this.#client = client;
    this.#activity = new SocketActivity();
    this.#silentTicks = 0;
    // Any error ends the connection: after a failed SELECT, ioredis would carry on in database 0.
    client.on('error', (error) => this.#drop(client, this.#describe(error, client)));
    client.on('close', () => this.#drop(client, 'the connection closed'));
    let api: Api;
    try {
      await client.connect();
      api = await this.#options.prepare(client);
    } catch (error) {
      return this.#drop(client, this.#describe(error, client));
    }
    if (client !== this.#client) return;

    this.#silentTicks = 0;
    this.#enter({ kind: 'up', client, api, since: performance.now() });
    this.#options.onUp(this.#failures > 0);
  }

  #checkSilence(): void {
    const client = this.#client;
    if (!client) return;
    this.#silentTicks = this.#activity.poll(client.stream) ? 1 : this.#silentTicks + 1;
    if (this.#silentTicks >= TICKS_BEFORE_DROP) return this.#drop(client, 'no reply in time');
    // A failed ping has already dropped the connection, and a refused ping is still a sign of life.
    if (this.#silentTicks === TICKS_BEFORE_PING && this.isUp) this.ping().catch(ignore);
  }

  #drop(client: Redis, reason: string): void {
    if (client !== this.#client) return;
    this.#disconnect();
    this.#retryLater(reason);
  }

  #retryLater(reason: string): void {
    const state = this.#state;
    this.#downReason = reason;
    if (state.kind === 'up' && performance.now() - state.since > STABLE_AFTER_MS) this.#failures = 0;
    const backoff = Math.min(MIN_BACKOFF_MS * 2 ** this.#failures, MAX_BACKOFF_MS);
    this.#failures++;
    this.#retryTimer = setTimeout(() => void this.#connect(), backoff * (0.5 + Math.random() / 2));
    if (state.kind === 'up') {
      this.#loggedReason = undefined;
      this.#goDown();
    }

    if (reason === this.#loggedReason) return;
    const { role, warn } = this.#options;
    const wasLogged = warn({ reason }, `The ${role} connection to Redis is down; reconnecting.`);
    if (wasLogged) this.#loggedReason = reason;
  }

  #goDown(): void {
    this.#enter({ kind: 'down' });
    this.#options.onDown(this.#unavailable());
  }

  #enter(state: State<Api>): void {
    this.#state = state;
    clearTimeout(this.#startTimer);
    this.#started.resolve();
  }

  #disconnect(): void {
    const client = this.#client;
    this.#client = undefined;
    // Disconnecting also rejects the commands that wait for a reply.
    client?.disconnect();
  }

  #unavailable(): Error {
    return new RedisUnavailableError(this.#downReason);
  }

  #describe(error: unknown, client: Redis): string {
    const text = describeError(error, client.options);
    const { address } = this.#options.dialer;
    return address ? `${text} (${address})` : text;
  }
}
