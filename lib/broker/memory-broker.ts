import { randomUUID } from 'node:crypto';
import type { Broker, BrokerHost, TopicListener } from './broker.js';
import { MemoryHistory, TopicLog } from './memory-history.js';

const MAX_SWEEP_INTERVAL = 1000;
const DONE = Promise.resolve();

class Topic extends TopicLog {
  // randomUUID draws on a cached pool, which makes it far cheaper than randomBytes.
  readonly epoch: string = randomUUID();
  readonly key: string = randomUUID();
  offset = 0;
  listener: TopicListener | undefined;
  /** When the topic is forgotten, if it has no listener then. */
  expiresAt = 0;
}

class MemoryBroker implements Broker {
  readonly #topics = new Map<string, Topic>();
  /** The topics that have no listener. */
  readonly #idle = new Map<string, Topic>();
  #history: MemoryHistory | undefined;
  #ttl = 0;
  #sweeper: NodeJS.Timeout | undefined;
  #closed = false;

  get healthy(): boolean {
    return !this.#closed;
  }

  open({ history }: BrokerHost): void {
    if (!history) return;
    this.#history = new MemoryHistory(history);
    this.#ttl = history.ttl;
  }

  publish(name: string, event: unknown): Promise<void> {
    if (this.#closed) return Promise.reject(new Error('Cannot publish: the broker is closed.'));

    // A topic that is not here has given out no cursor, so nobody could ever ask for this event.
    const topic = this.#topics.get(name);
    if (!topic) return DONE;

    topic.offset++;
    if (this.#history) {
      const now = performance.now();
      if (!topic.listener && topic.expiresAt <= now) return DONE;
      // The topic outlives its events, so a cursor is good for as long as they are.
      topic.expiresAt = now + this.#ttl;
      this.#history.append(topic, topic.offset, event, now);
      this.#scheduleSweep();
    }
    topic.listener?.event(event);
    return DONE;
  }

  subscribe(name: string, listener: TopicListener): void {
    if (this.#closed) return listener.lost();
    let topic = this.#find(name);
    if (!topic) this.#topics.set(name, (topic = new Topic()));
    this.#idle.delete(name);
    topic.listener = listener;
    listener.start({ epoch: topic.epoch, key: topic.key, offset: topic.offset });
  }

  unsubscribe(name: string): void {
    const topic = this.#topics.get(name);
    if (!topic?.listener) return;
    topic.listener = undefined;
    if (this.#history) {
      topic.expiresAt = performance.now() + this.#ttl;
      this.#idle.set(name, topic);
      this.#scheduleSweep();
    } else {
      this.#topics.delete(name);
    }
  }

  async read(
    name: string,
    epoch: string,
    after: number,
    until: number,
    maxBytes = Infinity,
  ): Promise<unknown[] | undefined> {
    const topic = this.#find(name);
    if (topic?.epoch !== epoch || until > topic.offset) return undefined;
    if (after === until) return [];
    this.#history?.expire(performance.now());
    return this.#history?.read(topic, after, until, maxBytes);
  }

  /** There is no other node to tell. */
  disconnectUser(): Promise<void> {
    return DONE;
  }

  close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#sweeper);
    this.#topics.clear();
    this.#idle.clear();
    this.#history = undefined;
    return DONE;
  }

  /** An expired topic counts as gone, whether or not the sweep has come by. */
  #find(name: string): Topic | undefined {
    const topic = this.#topics.get(name);
    return topic && (topic.listener || topic.expiresAt > performance.now()) ? topic : undefined;
  }

  #scheduleSweep(): void {
    this.#sweeper ??= setTimeout(() => this.#sweep(), Math.min(this.#ttl, MAX_SWEEP_INTERVAL)).unref();
  }

  #sweep(): void {
    this.#sweeper = undefined;
    const now = performance.now();
    this.#history?.expire(now);
    for (const [name, topic] of this.#idle) {
      if (topic.expiresAt > now) continue;
      this.#idle.delete(name);
      this.#topics.delete(name);
    }
    if (this.#idle.size > 0 || this.#history?.isEmpty === false) this.#scheduleSweep();
  }
}

/** The broker of a single node. Listeners are called synchronously, and get each event by reference. */
export function memoryBroker(): Broker {
  return new MemoryBroker();
}
