import { randomUUID } from 'node:crypto';
import { getHeapStatistics } from 'node:v8';
import { LinkedList, type ListNode } from '../support/linked-list.js';
import type { Broker, BrokerHost, HistoryLimits, TopicListener } from './broker.js';
import { KeptEvents, MemoryHistory } from './memory-history.js';

const MAX_SWEEP_INTERVAL_MS = 1000;
/** What a topic with no listener takes on the heap, besides its name and its events. */
const BYTES_PER_IDLE_TOPIC = 400;
/** Clients can leave topics faster than they expire, and `history.maxBytes` alone may be too much for a small heap. */
const MAX_IDLE_BYTES = getHeapStatistics().heap_size_limit / 16;
const DONE = Promise.resolve();

class Topic extends KeptEvents {
  readonly name: string;
  // randomUUID draws on a cached pool, which makes it far cheaper than randomBytes.
  readonly epoch = compact(randomUUID());
  readonly key = compact(randomUUID());
  offset = 0;
  listener: TopicListener | undefined;
  /** Its place among the topics that have no listener. */
  idleNode: ListNode<Topic> | undefined;
  /** When the topic is forgotten, if it has no listener then. */
  expiresAt = 0;

  constructor(name: string) {
    super();
    this.name = compact(name);
  }

  get idleBytes(): number {
    return BYTES_PER_IDLE_TOPIC + 2 * this.name.length;
  }
}

class MemoryBroker implements Broker {
  readonly #topics = new Map<string, Topic>();
  /** The topics that are kept only for clients that may resume, in the order in which they expire. */
  #idle = new LinkedList<Topic>();
  #idleBytes = 0;
  #history: { readonly events: MemoryHistory; readonly limits: HistoryLimits } | undefined;
  #sweeper: NodeJS.Timeout | undefined;
  #isClosed = false;

  get healthy(): boolean {
    return !this.#isClosed;
  }

  open({ history }: BrokerHost): void {
    if (history) this.#history = { events: new MemoryHistory(history), limits: history };
  }

  publish(name: string, event: unknown): Promise<void> {
    if (this.#isClosed) return Promise.reject(new Error('Cannot publish: the broker is closed.'));

    // A topic that is not here has given out no cursor, so nobody could ever ask for this event.
    const topic = this.#find(name);
    if (!topic) return DONE;

    topic.offset++;
    this.#history?.events.append(topic, topic.offset, event, performance.now());
    // The topic outlives its events, so a cursor is good for as long as they are.
    if (topic.idleNode) this.#keepIdle(topic);
    this.#trim();
    topic.listener?.event(event);
    return DONE;
  }

  subscribe(name: string, listener: TopicListener): void {
    if (this.#isClosed) return listener.lost();
    const topic = this.#find(name) ?? new Topic(name);
    this.#topics.set(topic.name, topic);
    this.#leaveIdle(topic);
    topic.listener = listener;
    listener.start({ epoch: topic.epoch, key: topic.key, offset: topic.offset });
  }

  unsubscribe(name: string): void {
    const topic = this.#topics.get(name);
    if (!topic?.listener) return;
    topic.listener = undefined;
    if (!this.#history) return this.#forget(topic);
    this.#keepIdle(topic);
    this.#trim();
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
    this.#history?.events.expire(performance.now());
    return this.#history?.events.read(topic, after, until, maxBytes);
  }

  /** There is no other node to tell. */
  disconnectUser(): Promise<void> {
    return DONE;
  }

  close(): Promise<void> {
    this.#isClosed = true;
    clearTimeout(this.#sweeper);
    this.#topics.clear();
    this.#idle = new LinkedList();
    this.#history = undefined;
    return DONE;
  }

  /** An expired topic counts as gone, whether or not the sweep has come by. */
  #find(name: string): Topic | undefined {
    const topic = this.#topics.get(name);
    if (!topic || topic.listener || topic.expiresAt > performance.now()) return topic;
    this.#forget(topic);
    return undefined;
  }

  #keepIdle(topic: Topic): void {
    this.#leaveIdle(topic);
    topic.expiresAt = performance.now() + (this.#history?.limits.ttl ?? 0);
    topic.idleNode = this.#idle.add(topic);
    this.#idleBytes += topic.idleBytes;
  }

  #leaveIdle(topic: Topic): void {
    if (!topic.idleNode) return;
    topic.idleNode.remove();
    topic.idleNode = undefined;
    this.#idleBytes -= topic.idleBytes;
  }

  #forget(topic: Topic): void {
    this.#leaveIdle(topic);
    this.#history?.events.dropAll(topic);
    this.#topics.delete(topic.name);
  }

  /** Keeps the events and the idle topics together under `maxBytes`. Whichever is oldest goes first. */
  #trim(): void {
    if (!this.#history) return;
    const { events, limits } = this.#history;
    while (this.#idle.first && this.#idleBytes > MAX_IDLE_BYTES) this.#forget(this.#idle.first);
    while (events.bytes + this.#idleBytes > limits.maxBytes) {
      const topic = this.#idle.first;
      if (topic && topic.expiresAt < events.oldestExpiresAt) this.#forget(topic);
      else events.dropOldest();
    }
    this.#sweeper ??= setTimeout(() => this.#sweep(), Math.min(limits.ttl, MAX_SWEEP_INTERVAL_MS)).unref();
  }

  #sweep(): void {
    const now = performance.now();
    this.#sweeper = undefined;
    this.#history?.events.expire(now);
    while (this.#idle.first && this.#idle.first.expiresAt <= now) this.#forget(this.#idle.first);
    if (this.#idle.size > 0 || this.#history?.events.isEmpty === false) this.#trim();
  }
}

/** A copy in one piece. V8 may keep a string as a tree of parts, or as a view that pins a client's whole document. */
function compact(text: string): string {
  return Buffer.from(text, 'utf16le').toString('utf16le');
}

/** The broker of a single node. Listeners are called synchronously, and get each event by reference. */
export function memoryBroker(): Broker {
  return new MemoryBroker();
}
