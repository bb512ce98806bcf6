import { detached } from '../support/detached.js';
import type { Logger } from '../support/logger.js';
import type { Broker, HistoryLimits } from './broker.js';
import { type Reader, Topic, type TopicOwner } from './topic.js';

/** What a server lends to the pub/sub that it was given. */
export interface Attachment {
  readonly logger: Logger;
  readonly maxQueuedEvents: number;
  disconnectUser(id: string): void;
}

export const DEFAULT_MAX_QUEUED_EVENTS = 10_000;
/** A loop that awaits each `publish` would never let a socket write. After this many, one waits a turn. */
const PUBLISHES_PER_TURN = 1024;

/** The inside of a pub/sub: this node's topics, over a broker. */
export class Hub implements TopicOwner {
  maxQueuedEvents = DEFAULT_MAX_QUEUED_EVENTS;
  readonly #topics = new Map<string, Topic>();
  readonly #servers = new Set<Attachment>();
  #due = new Set<Topic>();
  #logger: Logger = console;
  #publishes = 0;
  #nextTurn: Promise<void> | undefined;
  #closed: Promise<void> | undefined;

  constructor(
    readonly broker: Broker,
    readonly history: HistoryLimits | undefined,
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

  attach(server: Attachment): void {
    this.#servers.add(server);
    this.#logger = server.logger;
    this.maxQueuedEvents = server.maxQueuedEvents;
  }

  /** The pub/sub closes with the last server that uses it. */
  async detach(server: Attachment): Promise<void> {
    this.#servers.delete(server);
    if (this.#servers.size === 0) await this.close();
  }

  publish(topic: string, event: unknown): Promise<void> {
    if (this.#closed) return Promise.reject(closedError());
    const published = this.broker.publish(topic, event);
    this.#nextTurn ??= new Promise((resolve) => {
      setImmediate(() => {
        this.#publishes = 0;
        this.#nextTurn = undefined;
        resolve();
      });
    });
    const nextTurn = this.#nextTurn;
    return ++this.#publishes > PUBLISHES_PER_TURN ? published.then(() => nextTurn) : published;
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

  schedule(topic: Topic): void {
    if (this.#due.size === 0) queueMicrotask(() => detached(() => this.#wake()));
    this.#due.add(topic);
  }

  retire(topic: Topic): void {
    if (this.#topics.get(topic.name) !== topic) return;
    this.#topics.delete(topic.name);
    if (topic.ending === undefined) this.broker.unsubscribe(topic.name);
  }

  #wake(): void {
    const due = this.#due;
    this.#due = new Set();
    for (const topic of due) topic.wake();
  }

  #disconnectHere(id: string): void {
    for (const server of this.#servers) server.disconnectUser(id);
  }
}

function closedError(): Error {
  return new Error('The pub/sub is closed.');
}
