import { randomUUID } from 'node:crypto';
import { getHeapStatistics } from 'node:v8';
import { LinkedList, type ListNode } from '../support/linked-list.js';
import type { HistoryLimits, TopicHead } from './broker.js';
import { KeptEvents, MemoryHistory } from './memory-history.js';

const MAX_SWEEP_INTERVAL_MS = 1000;
/** What a topic with no listener takes on the heap, besides its name and its events. */
const BYTES_PER_IDLE_TOPIC = 400;
/** Clients can leave topics faster than they expire, and `history.maxBytes` alone may be too much for a small heap. */
const MAX_IDLE_BYTES = getHeapStatistics().heap_size_limit / 16;

export class MemoryTopic extends KeptEvents {
  readonly name: string;
  // randomUUID draws on a cached pool, which makes it far cheaper than randomBytes.
  readonly epoch = compact(randomUUID());
  readonly key = compact(randomUUID());
  offset = 0;
  /** Its place among the topics that have no listener. */
  idleNode: ListNode<unknown> | undefined;
  /** When the topic is forgotten, if it has no listener then. */
  expiresAt = 0;

  constructor(name: string) {
    super();
    this.name = compact(name);
  }

  get head(): TopicHead {
    return { epoch: this.epoch, key: this.key, offset: this.offset };
  }

  get idleBytes(): number {
    return BYTES_PER_IDLE_TOPIC + 2 * this.name.length;
  }
}

/** Numbers the events of topics in this process's memory, and keeps both under the history's limits. */
export class MemoryTopics<Topic extends MemoryTopic> {
  readonly #createTopic: (name: string) => Topic;
  readonly #onForget: ((topic: Topic) => void) | undefined;
  readonly #topics = new Map<string, Topic>();
  /** The topics that are kept only for clients that may resume, in the order in which they expire. */
  #idle = new LinkedList<Topic>();
  #idleBytes = 0;
  #history: MemoryHistory | undefined;
  #sweeper: NodeJS.Timeout | undefined;

  constructor(createTopic: (name: string) => Topic, onForget?: (topic: Topic) => void) {
    this.#createTopic = createTopic;
    this.#onForget = onForget;
  }

  get hasHistory(): boolean {
    return this.#history !== undefined;
  }

  /** Turns the history on. A later call can raise each limit, but not lower it. */
  keepAtLeast(limits: HistoryLimits): void {
    if (this.#history) this.#history.raiseLimits(limits);
    else this.#history = new MemoryHistory(limits);
  }

  /** An expired topic counts as gone, whether or not the sweep has come by. */
  find(name: string): Topic | undefined {
    const topic = this.#topics.get(name);
    if (!topic?.idleNode || topic.expiresAt > performance.now()) return topic;
    this.#forget(topic);
    return undefined;
  }

  /** Finds or makes a topic, and keeps it until `release`. */
  retain(name: string): Topic {
    const topic = this.find(name) ?? this.#createTopic(name);
    this.#topics.set(topic.name, topic);
    this.#leaveIdle(topic);
    return topic;
  }

  /** The topic has no listener any more. With history on, it stays for clients that may resume. */
  release(topic: Topic): void {
    if (!this.#history) return this.#forget(topic);
    this.#keepIdle(topic);
    this.#trim();
  }

  /** Gives the event the topic's next offset. */
  append(topic: Topic, event: unknown): void {
    topic.offset++;
    this.#history?.append(topic, topic.offset, event, performance.now());
    // The topic outlives its events, so a cursor is good for as long as they are.
    if (topic.idleNode) this.#keepIdle(topic);
    this.#trim();
  }

  /** As `Broker.read`. */
  read(name: string, epoch: string, after: number, until: number, maxBytes: number): unknown[] | undefined {
    const topic = this.find(name);
    if (topic?.epoch !== epoch || until > topic.offset) return undefined;
    if (after === until) return [];
    this.#history?.expire(performance.now());
    return this.#history?.read(topic, after, until, maxBytes);
  }

  close(): void {
    clearTimeout(this.#sweeper);
    this.#topics.clear();
    this.#idle = new LinkedList();
    this.#history = undefined;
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
    this.#history?.dropAll(topic);
    this.#topics.delete(topic.name);
    this.#onForget?.(topic);
  }

  /** Keeps the events and the idle topics together under `maxBytes`. Whichever is oldest goes first. */
  #trim(): void {
    const history = this.#history;
    if (!history) return;
    const { maxBytes, ttl } = history.limits;
    while (this.#idle.first && this.#idleBytes > MAX_IDLE_BYTES) this.#forget(this.#idle.first);
    while (history.bytes + this.#idleBytes > maxBytes) {
      const topic = this.#idle.first;
      if (topic && topic.expiresAt < history.oldestExpiresAt) this.#forget(topic);
      else history.dropOldest();
    }
    this.#sweeper ??= setTimeout(() => this.#sweep(), Math.min(ttl, MAX_SWEEP_INTERVAL_MS)).unref();
  }

  #sweep(): void {
    const now = performance.now();
    this.#sweeper = undefined;
    this.#history?.expire(now);
    while (this.#idle.first && this.#idle.first.expiresAt <= now) this.#forget(this.#idle.first);
    if (this.#idle.size > 0 || this.#history?.isEmpty === false) this.#trim();
  }
}

/** A copy in one piece. V8 may keep a string as a tree of parts, or as a view that pins a client's whole document. */
function compact(text: string): string {
  return Buffer.from(text, 'utf16le').toString('utf16le');
}
