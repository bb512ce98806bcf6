import { detached } from '../support/detached.js';
import type { Logger } from '../support/logger.js';
import type { Broker, HistoryLimits } from '../broker/broker.js';
import { type QueueLimits, Queues } from './queue-budget.js';
import { closedError, type Reader, Topic, type TopicOwner } from './topic-log.js';

/** What a server lends to the pub/sub that it was given. */
export interface Attachment {
  readonly logger: Logger;
  readonly limits: QueueLimits;
  disconnectUser(id: string): void;
}

/** A loop that awaits each `publish` would never let a socket write. After this many, one waits a turn. */
const PUBLISHES_PER_TURN = 1024;
/** An outage fails every publish, but is logged only this often, in milliseconds. */
const QUIET_PERIOD = 1000;

/** The inside of a pub/sub: this node's topics, over a broker. */
export class Hub implements TopicOwner {
  readonly queues = new Queues();
  readonly #topics = new Map<string, Topic>();
  readonly #servers = new Set<Attachment>();
  #logger: Logger = console;
  #publishes = 0;
  #nextTurn: Promise<void> | undefined;
  #closed: Promise<void> | undefined;
  #loggedAt = -Infinity;
  #unlogged = 0;

  /** `joinsNodes` is false for the broker in memory. */
  constructor(
    readonly broker: Broker,
    readonly history: HistoryLimits | undefined,
    readonly joinsNodes: boolean,
  ) {
    broker.open({
      history,
      logger: {
        warn: (details, message) => this.#logger.warn(details, message),
        error: (details, message) => this.#logger.error(details, message),
      },
      disconnectUser: (id) => this.#disconnectHere(id),
    });
  }

  get isClosed(): boolean {
    return this.#closed !== undefined;
  }

  attach(server: Attachment): void {
    this.#servers.add(server);
    this.#logger = server.logger;
    this.queues.limits = server.limits;
  }

  /** A server reads from it that was not given it. It then goes by that one's limits, if it has no other. */
  visit({ logger, limits }: Omit<Attachment, 'disconnectUser'>): void {
    if (this.#servers.size > 0) return;
    this.#logger = logger;
    this.queues.limits = limits;
  }

  /** The pub/sub closes with the last server that uses it. */
  async detach(server: Attachment): Promise<void> {
    this.#servers.delete(server);
    if (this.#servers.size === 0) await this.close();
  }

  /** A failure is logged too, since a caller that does not wait must lose neither its process nor the news. */
  publish(topic: unknown, event: unknown): Promise<void> {
    const published = this.#publish(topic, event);
    published.catch(this.#logFailure);
    return published;
  }

  read(name: string): Reader {
    if (this.#closed) throw closedError();
    const known = this.#topics.get(name);
    if (known) return known.read();
    const topic = new Topic(name, this);
    const reader = topic.read();
    this.#topics.set(name, topic);
    this.broker.subscribe(name, topic);
    return reader;
  }

  disconnectUser(id: string): Promise<void> {
    this.#disconnectHere(id);
    return this.broker.disconnectUser(id);
  }

  close(): Promise<void> {
    if (this.#closed) return this.#closed;
    for (const topic of this.#topics.values()) topic.end(null);
    return (this.#closed = this.broker.close());
  }

  retire(topic: Topic): void {
    if (this.#topics.get(topic.name) !== topic) return;
    this.#topics.delete(topic.name);
    if (topic.ending === undefined) this.broker.unsubscribe(topic.name);
  }

  #publish(topic: unknown, event: unknown): Promise<void> {
    if (typeof topic !== 'string') return Promise.reject(new TypeError('A topic must be a string.'));
    if (this.#closed) return Promise.reject(closedError());
    const published = this.broker.publish(topic, event);
    const nextTurn = (this.#nextTurn ??= detached(() => this.#awaitTurn()));
    return ++this.#publishes > PUBLISHES_PER_TURN ? published.then(() => nextTurn) : published;
  }

  #awaitTurn(): Promise<void> {
    return new Promise((resolve) => {
      setImmediate(() => {
        this.#publishes = 0;
        this.#nextTurn = undefined;
        resolve();
      });
    });
  }

  readonly #logFailure = (err: unknown): void => {
    if (performance.now() - this.#loggedAt < QUIET_PERIOD) return void this.#unlogged++;
    this.#loggedAt = performance.now();
    const suppressed = this.#unlogged;
    this.#unlogged = 0;
    this.#logger.error({ err, ...(suppressed > 0 && { suppressed }) }, 'An event could not be published.');
  };

  #disconnectHere(id: string): void {
    for (const server of this.#servers) server.disconnectUser(id);
  }
}
