import type { Broker, HistoryLimits } from '../broker/broker.js';
import { waitAtMost } from '../broker/remote/wait-at-most.js';
import { afterContinuations } from '../support/continuations.js';
import { detached } from '../support/detached.js';
import { LogThrottle } from '../support/log-throttle.js';
import type { Logger } from '../support/logger.js';
import { closedError, type QueueLimits } from './errors.js';
import { INVALIDATIONS_TOPIC, writeInvalidation } from './invalidation-message.js';
import { Invalidations } from './invalidations.js';
import { PRESENCE_PREFIX } from './presence/messages.js';
import { type PresenceOptions, startTracker } from './presence/start.js';
import type { Tracker } from './presence/tracker.js';
import { QueueBudget } from './queue-budget.js';
import { afterFanOuts, type LogRegistry, TopicLog, type TopicReader } from './topic-log.js';
import { checkTopic } from './topic-names.js';
import { type Publish, publisherIn } from './transaction.js';

/** What a server lends to the pub/sub that it was given. */
export interface AttachedServer {
  readonly logger: Logger;
  readonly limits: QueueLimits;
  disconnectUser(id: string): void;
}

/** Counts memory. Negative bytes give memory back. */
export interface MemoryAccount {
  charge(bytes: number): void;
}

/** A loop that awaits each `publish` would never let a socket write. After this many, a publish waits for a turn. */
const PUBLISHES_PER_TURN = 1024;
const FAILURE_LOG_PERIOD_MS = 1000;
/** How long `close` waits for the broker to take the last messages of presence. */
const PRESENCE_CLOSE_TIMEOUT_MS = 1000;
/** What an open topic takes on the heap, here and in the broker, besides its name. */
const BYTES_PER_TOPIC = 800;
const BYTES_PER_READER = 120;

/** The inside of a pub/sub: this node's topic logs, over a broker. */
export class Hub implements LogRegistry {
  readonly queueBudget = new QueueBudget();
  /** About what the open topics and their readers take on the heap. */
  openBytes = 0;
  /** The readers of sources with no topics, which no log would tell that the pub/sub has closed. */
  readonly readersOfNothing = new Set<{ complete(): void }>();
  readonly #logs = new Map<string, TopicLog>();
  readonly #servers = new Set<AttachedServer>();
  readonly #accounts = new Set<MemoryAccount>();
  readonly #failureLog = new LogThrottle(FAILURE_LOG_PERIOD_MS);
  /** Passes each line to the logger that the pub/sub has by then. */
  readonly #lateLogger: Logger = {
    warn: (details, message) => this.#logger.warn(details, message),
    error: (details, message) => this.#logger.error(details, message),
  };
  #logger: Logger = console;
  #tracker: Tracker | undefined;
  #invalidations: Invalidations | undefined;
  #turn: PublishingTurn | undefined;
  #closed: Promise<void> | undefined;

  /** `joinsNodes` is false for the broker in memory. */
  constructor(
    readonly broker: Broker,
    readonly history: HistoryLimits | undefined,
    readonly joinsNodes: boolean,
    private readonly presenceOptions?: PresenceOptions,
  ) {
    broker.open({ history, logger: this.#lateLogger, disconnectUser: (id) => this.#disconnectHere(id) });
    // A node that has had no subscriber yet must hear what a closing node hands over.
    if (presenceOptions) this.trackPresence();
  }

  get isClosed(): boolean {
    return this.#closed !== undefined;
  }

  attach(server: AttachedServer): void {
    this.#servers.add(server);
    this.#logger = server.logger;
    this.queueBudget.limits = server.limits;
  }

  /** For a server that reads from this pub/sub but was not given it. An attached server's settings come first. */
  borrowSettings({ logger, limits }: Omit<AttachedServer, 'disconnectUser'>): void {
    if (this.#servers.size > 0) return;
    this.#logger = logger;
    this.queueBudget.limits = limits;
  }

  /** The pub/sub closes with the last server that uses it. */
  async detach(server: AttachedServer): Promise<void> {
    this.#servers.delete(server);
    if (this.#servers.size === 0) await this.close();
  }

  /** Keeps `account` charged with `openBytes` from now on. */
  chargeTo(account: MemoryAccount): void {
    this.#accounts.add(account);
    account.charge(this.openBytes);
  }

  /** A failure is logged too, since a caller that does not await must neither crash nor miss it. */
  publish(topic: unknown, event: unknown, transaction?: unknown): Promise<void> {
    return this.#logged(() => {
      checkTopic(topic);
      return this.#publisherFor(transaction)(topic, event);
    });
  }

  /** Fails as `publish` does. */
  invalidate(keyOrKeys: unknown, transaction?: unknown): Promise<void> {
    return this.#logged(() => {
      const message = writeInvalidation(keyOrKeys);
      const publish = this.#publisherFor(transaction);
      return message.keys.length > 0 ? publish(INVALIDATIONS_TOPIC, message) : Promise.resolve();
    });
  }

  /** This node hears of invalidations from the first call on. */
  listenForInvalidations(): Invalidations {
    this.#invalidations ??= new Invalidations(this.broker);
    return this.#invalidations;
  }

  /** This node takes part in presence from the first call on. */
  trackPresence(): Tracker {
    if (this.#closed) throw closedError();
    const broker = this.joinsNodes ? this.broker : undefined;
    this.#tracker ??= startTracker(this.presenceOptions ?? {}, broker, this.#lateLogger, (bytes) =>
      this.#charge(bytes),
    );
    return this.#tracker;
  }

  /** A failure is logged too, as that of `publish` is. */
  setPresence(set: (tracker: Tracker) => Promise<boolean>): Promise<boolean> {
    return this.#logged(() => set(this.trackPresence()), this.#logPresenceFailure);
  }

  openReader(topic: string): TopicReader {
    if (this.#closed) throw closedError();
    const known = this.#logs.get(topic);
    if (known) return known.openReader();
    const log = new TopicLog(topic, this);
    const reader = log.openReader();
    this.#logs.set(topic, log);
    this.#charge(bytesOf(log));
    if (topic.startsWith(PRESENCE_PREFIX))
      this.trackPresence().subscribe(topic.slice(PRESENCE_PREFIX.length), log);
    else this.broker.subscribe(topic, log);
    return reader;
  }

  disconnectUser(id: string): Promise<void> {
    this.#disconnectHere(id);
    return this.broker.disconnectUser(id);
  }

  close(): Promise<void> {
    if (this.#closed) return this.#closed;
    for (const log of this.#logs.values()) log.end({ kind: 'completed' });
    this.#invalidations?.close();
    const lastMessages = this.#tracker?.close();
    this.#closed = lastMessages
      ? waitAtMost(PRESENCE_CLOSE_TIMEOUT_MS, lastMessages).then(() => this.broker.close())
      : this.broker.close();
    for (const readers of this.readersOfNothing) readers.complete();
    return this.#closed;
  }

  countReader(change: 1 | -1): void {
    this.#charge(change * BYTES_PER_READER);
  }

  retire(log: TopicLog): void {
    if (this.#logs.get(log.name) !== log) return;
    this.#logs.delete(log.name);
    this.#charge(-bytesOf(log));
    if (log.state.kind !== 'open') return;
    if (log.name.startsWith(PRESENCE_PREFIX))
      this.#tracker?.unsubscribe(log.name.slice(PRESENCE_PREFIX.length));
    else this.broker.unsubscribe(log.name);
  }

  #logged<T>(publish: () => Promise<T>, logFailure = this.#logPublishFailure): Promise<T> {
    let published: Promise<T>;
    try {
      published = publish();
    } catch (error) {
      published = Promise.reject(error);
    }
    published.catch(logFailure);
    return published;
  }

  #publisherFor(transaction: unknown): Publish {
    if (transaction === undefined) return this.#publish;
    if (this.#closed) throw closedError();
    return publisherIn(transaction, this.broker);
  }

  readonly #publish: Publish = (topic, event) => {
    if (this.#closed) throw closedError();
    const { queueBudget } = this;
    this.#turn ??= detached(() => this.#beginTurn());
    const turn = this.#turn;
    const published = this.broker.publish(topic, event);
    turn.publishes++;
    const bytes = Math.max(queueBudget.bytesReceived - turn.bytesBefore, queueBudget.bytesAwaitingFanOut);
    const isTooFast = turn.publishes > PUBLISHES_PER_TURN || bytes > queueBudget.burstBytes;
    return isTooFast ? published.then(() => this.#letReadersCatchUp(turn)) : published;
  };

  async #letReadersCatchUp(turn: PublishingTurn): Promise<void> {
    await turn.ended;
    // A reader may be in line behind other topics' clients, and would fall further behind with each turn.
    await afterFanOuts();
    await afterContinuations();
    while (this.queueBudget.bytesAwaitingFanOut > this.queueBudget.burstBytes) {
      this.#turn ??= detached(() => this.#beginTurn());
      await this.#turn.ended;
    }
  }

  #beginTurn(): PublishingTurn {
    const ended = new Promise<void>((resolve) => {
      setImmediate(() => {
        this.#turn = undefined;
        resolve();
      });
    });
    return { publishes: 0, bytesBefore: this.queueBudget.bytesReceived, ended };
  }

  #charge(bytes: number): void {
    this.openBytes += bytes;
    for (const account of this.#accounts) account.charge(bytes);
  }

  readonly #logPublishFailure = (err: unknown): void =>
    this.#logFailure('An event could not be published.', err);
  readonly #logPresenceFailure = (err: unknown): void =>
    this.#logFailure("A member's state could not be set.", err);

  #logFailure(message: string, err: unknown): void {
    const details = this.#failureLog.admit(message, { err });
    if (details) this.#logger.error(details, message);
  }

  #disconnectHere(id: string): void {
    for (const server of this.#servers) server.disconnectUser(id);
  }
}

/** What has been published in the present turn of the event loop. */
interface PublishingTurn {
  publishes: number;
  readonly bytesBefore: number;
  readonly ended: Promise<void>;
}

function bytesOf({ name }: TopicLog): number {
  return BYTES_PER_TOPIC + 2 * name.length;
}
