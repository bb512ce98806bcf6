import { Redis, type RedisOptions, type SentinelAddress } from 'ioredis';
import { deferred, ignore } from '../../support/maybe-promise.js';

/** How long to wait for a majority, unless the client sets `sentinelCommandTimeout`. */
const DEFAULT_TIMEOUT_MS = 1000;
/** A longer wait would make the connection that asked count as silent. */
const MAX_TIMEOUT_MS = 3000;
const RECONNECT_DELAY_MS = 1000;
const FAILOVER_CHANNEL = '+switch-master';

/**
 * Asks all the Sentinels for the primary, and listens for its replacement. One Sentinel is not enough: in a failover
 * it may still name the former primary, which goes on accepting publishes that no other node hears.
 */
export class PrimaryVote {
  readonly #options: RedisOptions;
  readonly #onReplaced: () => void;
  readonly #sentinels: Redis[];
  /** The `host:port` that each Sentinel named last. */
  readonly #votes = new Map<Redis, string>();
  readonly #failures = new Map<Redis, Error>();
  readonly #decided = deferred();
  readonly #timer: NodeJS.Timeout;
  #isOverdue = false;
  #winner: string | undefined;

  constructor(options: RedisOptions, onReplaced: () => void) {
    const { sentinels = [], sentinelCommandTimeout = DEFAULT_TIMEOUT_MS } = options;
    this.#options = options;
    this.#onReplaced = onReplaced;
    this.#sentinels = sentinels.map((address) => this.#watch(address));
    this.#timer = setTimeout(() => this.#stopWaiting(), Math.min(sentinelCommandTimeout, MAX_TIMEOUT_MS));
  }

  /** The `host:port` that most Sentinels name, of those that answer in time. */
  async winner(): Promise<string> {
    await this.#decided.promise;
    if (this.#winner) return this.#winner;
    if (this.#votes.size > 0) throw new Error('the Sentinels disagree on the primary');
    const [failure] = this.#failures.values();
    throw new Error(`no Sentinel names a primary: ${failure?.message ?? 'no reply in time'}`);
  }

  close(): void {
    clearTimeout(this.#timer);
    for (const sentinel of this.#sentinels) sentinel.disconnect();
    this.#decided.resolve();
  }

  #watch({ host, port = 26379, family }: Partial<SentinelAddress>): Redis {
    const options = this.#options;
    const sentinel = new Redis({
      host,
      port,
      family: family ?? options.family,
      username: options.sentinelUsername,
      password: options.sentinelPassword,
      tls: options.sentinelTLS,
      retryStrategy: () => RECONNECT_DELAY_MS,
      enableReadyCheck: false,
      enableOfflineQueue: false,
      autoResubscribe: false,
      autoResendUnfulfilledCommands: false,
      disconnectTimeout: 0,
      disableClientInfo: true,
      protocol: 2,
    });
    let hasAnnounced = false;
    sentinel.on('error', (error) => this.#recordFailure(sentinel, error));
    sentinel.on('message', (_, text: string) => {
      // The text is the primary's name, which may hold spaces, then the former host and port, then the new ones.
      const words = text.split(' ');
      if (words.slice(0, -4).join(' ') !== options.name) return;
      hasAnnounced = true;
      this.#recordVote(sentinel, words.slice(-2).join(':'), true);
    });
    sentinel.on('ready', async () => {
      hasAnnounced = false;
      try {
        const address = await this.#ask(sentinel);
        // An announcement that came with the answer is the newer of the two.
        if (hasAnnounced) return;
        const earlier = this.#votes.get(sentinel);
        this.#recordVote(sentinel, address, earlier !== undefined && earlier !== address);
      } catch (error) {
        this.#recordFailure(sentinel, error as Error);
      }
    });
    return sentinel;
  }

  async #ask(sentinel: Redis): Promise<string> {
    const { name = '' } = this.#options;
    // The question and the subscription go in one packet, so that no announcement falls between them.
    sentinel.stream.cork();
    const answer = sentinel.call('sentinel', 'get-master-addr-by-name', name) as Promise<string[] | null>;
    sentinel.subscribe(FAILOVER_CHANNEL).catch(ignore);
    sentinel.stream.uncork();
    const address = await answer;
    if (!address) throw new Error(`the name "${name}" is unknown`);
    return address.join(':');
  }

  #recordVote(sentinel: Redis, address: string, isChange: boolean): void {
    this.#votes.set(sentinel, address);
    this.#failures.delete(sentinel);
    if (this.#winner === undefined) this.#countVotes();
    else if (isChange && address !== this.#winner) this.#onReplaced();
  }

  #recordFailure(sentinel: Redis, error: Error): void {
    if (!this.#votes.has(sentinel)) this.#failures.set(sentinel, error);
    this.#countVotes();
  }

  #stopWaiting(): void {
    this.#isOverdue = true;
    this.#countVotes();
  }

  #countVotes(): void {
    const votes = [...this.#votes.values()];
    const haveAllAnswered = votes.length + this.#failures.size === this.#sentinels.length;
    const isFinal = haveAllAnswered || (this.#isOverdue && votes.length > 0);
    const voters = isFinal ? votes.length : this.#sentinels.length;
    this.#winner ??= votes.find((vote) => votes.filter((other) => other === vote).length > voters / 2);
    if (this.#winner || isFinal) this.#decided.resolve();
  }
}
