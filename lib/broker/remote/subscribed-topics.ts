import type { TopicListener } from '../broker.js';
import { type NumberedEvent, type Partition, StoreUnavailableError } from './driver.js';
import type { NodeResources } from './node-resources.js';
import type { PublishQueue } from './publish-queue.js';
import { syncTopics } from './sync-topics.js';
import { type SequencerContext, TopicSequencer } from './topic-sequencer.js';

/** The pause between two rounds of renewing leases and comparing heads. */
const KEEP_ALIVE_INTERVAL_MS = 2000;
/** How many topics one call to the store names. */
const PAGE_SIZE = 500;

/** The topics of one partition that this node listens to. Decides when each is synced with the store, or left. */
export class SubscribedTopics {
  readonly #context: SequencerContext;
  readonly #publishes: PublishQueue;
  readonly #topics = new Map<string, TopicSequencer>();
  readonly #toSync = new Set<TopicSequencer>();
  readonly #toLeave = new Set<string>();
  #scheduledFlush: NodeJS.Immediate | undefined;
  #keepAliveTimer: NodeJS.Timeout | undefined;

  constructor(partition: Partition, publishes: PublishQueue, node: NodeResources) {
    this.#publishes = publishes;
    this.#context = {
      partition,
      node,
      onStart: (topic) => publishes.release(topic.id),
      onUnknownEpoch: (topic) => this.#syncSoon(topic),
      onLost: (topic) => this.#remove(topic),
    };
  }

  subscribe(id: string, listener: TopicListener): void {
    this.unsubscribe(id);
    const topic = new TopicSequencer(id, listener, this.#context);
    this.#topics.set(id, topic);
    this.#toLeave.delete(id);
    // A later publish could otherwise overtake the subscription on its way to the store.
    this.#publishes.hold(id);
    this.#syncSoon(topic);
    this.#scheduleKeepAlive();
  }

  unsubscribe(id: string): void {
    const topic = this.#topics.get(id);
    if (topic) this.#remove(topic);
  }

  receive(id: string, event: NumberedEvent): void {
    this.#topics.get(id)?.receive(event);
  }

  listenAgain(id: string): void {
    const topic = this.#topics.get(id);
    if (!topic) return;
    // A `listen` that was confirmed just before has yet to resolve, and would set the flag again.
    setImmediate(() => {
      topic.isListening = false;
      if (!topic.isEnded) this.#syncSoon(topic);
    });
  }

  markAllUnheard(): void {
    for (const topic of this.#topics.values()) topic.isListening = false;
  }

  syncAll(): void {
    for (const topic of this.#topics.values()) this.#syncSoon(topic);
  }

  /** Ends every topic without telling its listener, and gives up the leases. */
  async close(): Promise<void> {
    for (const topic of this.#topics.values()) this.#remove(topic);
    clearTimeout(this.#keepAliveTimer);
    await this.#flush();
  }

  #syncSoon(topic: TopicSequencer): void {
    this.#toSync.add(topic);
    this.#scheduleFlush();
  }

  #remove(topic: TopicSequencer): void {
    topic.end();
    this.#topics.delete(topic.id);
    this.#toSync.delete(topic);
    this.#toLeave.add(topic.id);
    this.#publishes.release(topic.id);
    this.#scheduleFlush();
  }

  #scheduleFlush(): void {
    this.#scheduledFlush ??= setImmediate(() => void this.#flush());
  }

  async #flush(): Promise<void> {
    clearImmediate(this.#scheduledFlush);
    this.#scheduledFlush = undefined;
    const leaves = pagesOf(this.#toLeave).map((ids) => this.#leave(ids));
    this.#toLeave.clear();
    for (const page of pagesOf(this.#toSync)) void this.#sync(page);
    this.#toSync.clear();
    await Promise.all(leaves);
  }

  #scheduleKeepAlive(): void {
    this.#keepAliveTimer ??= setTimeout(() => void this.#keepAlive(), KEEP_ALIVE_INTERVAL_MS);
  }

  async #keepAlive(): Promise<void> {
    // The pages go one at a time, so that publishes get in between.
    for (const page of pagesOf(this.#topics.values())) await this.#sync(page);
    this.#keepAliveTimer = undefined;
    if (this.#topics.size > 0) this.#scheduleKeepAlive();
  }

  /** A sync that fails is repeated by the next keep-alive round. */
  #sync(page: TopicSequencer[]): Promise<void> {
    return syncTopics(page, this.#context, this.#publishes).catch((error: Error) => this.#report(error));
  }

  /** A leave that fails is not repeated: listening ends with the connection, and a lease runs out. */
  #leave(ids: string[]): Promise<void> {
    return this.#context.partition.leave(ids).catch((error: Error) => this.#report(error));
  }

  #report(error: Error): void {
    // The driver logs an outage itself.
    if (error instanceof StoreUnavailableError) return;
    const { warn, storeName } = this.#context.node;
    warn({ reason: error.message }, `Could not keep topics up to date in ${storeName}.`);
  }
}

function pagesOf<T>(items: Iterable<T>): T[][] {
  const all = [...items];
  const pages: T[][] = [];
  for (let i = 0; i < all.length; i += PAGE_SIZE) pages.push(all.slice(i, i + PAGE_SIZE));
  return pages;
}
