import { Redis, type RedisOptions, type SentinelAddress } from 'ioredis';
import { type Deferred, deferred, ignore } from '../support/maybe-promise.js';

/** How long a majority is waited for, unless the client says otherwise. A link gives up soon after the longest. */
const PATIENCE = 1000;
const MAX_PATIENCE = 3000;
const RECONNECT_DELAY = 1000;
const ANNOUNCEMENTS = '+switch-master';

/**
 * Asks all the Sentinels for the primary, and listens for its replacement. One is not enough: in a failover it may
 * still name the former primary, which goes on accepting publishes that no other node hears.
 */
export class Sentinels {
  readonly #options: RedisOptions;
  readonly #onReplaced: () => void;
  readonly #clients: Redis[];
  /** Each one's latest word, as `host:port`. */
  readonly #votes = new Map<Redis, string>();
  readonly #failures = new Map<Redis, Error>();
  readonly #decided: Deferred = deferred();
  readonly #timer: NodeJS.Timeout;
  #isOverdue = false;
  #chosen: string | undefined;

  constructor(options: RedisOptions, onReplaced: () => void) {
    this.#options = options;
    this.#onReplaced = onReplaced;
    this.#clients = options.sentinels!.map((address) => this.#watch(address));
    this.#timer = setTimeout(
      () => {
        this.#isOverdue = true;
        this.#count();
      },
      Math.min(options.sentinelCommandTimeout ?? PATIENCE, MAX_PATIENCE),
    );
  }

  /** The `host:port` that most of them name, of those that answer in time. */
  async primary(): Promise<string> {
    await this.#decided.promise;
    if (this.#chosen) return this.#chosen;
    if (this.#votes.size > 0) throw new Error('the Sentinels disagree on the primary');
    const [failure] = this.#failures.values();
    throw new Error(`no Sentinel names a primary: ${failure?.message ?? 'no reply in time'}`);
  }

  close(): void {
    clearTimeout(this.#timer);
    for (const client of this.#clients) client.disconnect();
    this.#decided.resolve();
  }

  #watch({ host, port = 26379, family }: Partial<SentinelAddress>): Redis {
    const options = this.#options;
    const client = new Redis({
      host,
      port,
      family: family ?? options.family,
      username: options.sentinelUsername,
      password: options.sentinelPassword,
      tls: options.sentinelTLS,
      retryStrategy: () => RECONNECT_DELAY,
      enableReadyCheck: false,
      enableOfflineQueue: false,
      autoResubscribe: false,
      autoResendUnfulfilledCommands: false,
      disconnectTimeout: 0,
      protocol: 2,
    });
    let hasAnnounced = false;
    client.on('error', (error) => this.#fail(client, error));
    client.on('message', (_, text: string) => {
      // The name, which may hold spaces, then the former address and the new one.
      const words = text.split(' ');
      if (words.slice(0, -4).join(' ') !== options.name) return;
      hasAnnounced = true;
      this.#vote(client, words.slice(-2).join(':'), true);
    });
    client.on('ready', () => {
      hasAnnounced = false;
      this.#ask(client).then(
        (address) =>
          hasAnnounced || this.#vote(client, address, (this.#votes.get(client) ?? address) !== address),
        (error: Error) => this.#fail(client, error),
      );
    });
    return client;
  }

  async #ask(client: Redis): Promise<string> {
    const { name = '' } = this.#options;
    // In one packet, so that no announcement falls between the two.
    client.stream.cork();
    const answer = client.call('sentinel', 'get-master-addr-by-name', name) as Promise<string[] | null>;
    client.subscribe(ANNOUNCEMENTS).catch(ignore);
    client.stream.uncork();
    const address = await answer;
    if (!address) throw new Error(`the name "${name}" is unknown`);
    return address.join(':');
  }

  #vote(client: Redis, address: string, isNews: boolean): void {
    this.#votes.set(client, address);
    this.#failures.delete(client);
    if (this.#chosen === undefined) this.#count();
    else if (isNews && address !== this.#chosen) this.#onReplaced();
  }

  #fail(client: Redis, error: Error): void {
    if (!this.#votes.has(client)) this.#failures.set(client, error);
    this.#count();
  }

  #count(): void {
    const votes = [...this.#votes.values()];
    const isComplete = votes.length + this.#failures.size === this.#clients.length;
    const isLastCall = isComplete || (this.#isOverdue && votes.length > 0);
    const voters = isLastCall ? votes.length : this.#clients.length;
    this.#chosen ??= votes.find((vote) => votes.filter((other) => other === vote).length > voters / 2);
    if (this.#chosen || isLastCall) this.#decided.resolve();
  }
}
