import type { TopicListener } from '../broker.js';
import { type NumberedEvent, type Partition, StoreUnavailableError } from './driver.js';
import type { NodeResources } from './node-resources.js';
import type { PublishQueue } from './publish-queue.js';
import { syncTopics } from './sync-topics.js';
import { type SequencerContext, TopicSequencer } from './topic-sequencer.js';
import { waitAtMost } from './wait-at-most.js';

/** How many topics one call to the store names. */
const PAGE_SIZE = 500;
/** While this many pages of topics are being started, left or evicted, further topics wait and may cancel out. */
const MAX_CHANGES_IN_FLIGHT = 16;
/** On a serial partition more pages would only wait for each other, where they could have been one larger page. */
const MAX_SERIAL_CHANGES_IN_FLIGHT = 2;
/** How many pages of started topics are checked at once after an outage. */
const MAX_CHECKS_IN_FLIGHT = 2;
/** A check that takes longer gives up its permit, so that a stalled partition does not hold up the others. */
const MAX_PERMIT_HOLD_MS = 500;
/** The pause between two rounds of renewing leases and comparing heads. */
const KEEP_ALIVE_INTERVAL_MS = 2000;

/**
 * The topics of one partition that this node listens to. It decides when each is synced with the store, or left.
 * All of that goes in pages: a restart of the store ends every topic, and subscribers can start over only so fast.
 */
export class SubscribedTopics {
  readonly #context: SequencerContext;
  readonly #publishes: PublishQueue;
  readonly #topics = new Map<string, TopicSequencer>();
  readonly #toStart = new Set<TopicSequencer>();
  readonly #toCheck = new Set<TopicSequencer>();
  readonly #toLeave = new Set<string>();
  readonly #toEvict = new Set<string>();
  readonly #changesInFlight = new Set<Promise<void>>();
  #checksInFlight = 0;
  #flushes = 0;
  #isFlushScheduled = false;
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
    const topic = new TopicSequencer(id, listener, this.#context, this.#flushes);
    this.#topics.set(id, topic);
    // A leave that has not been sent is called off, and the new topic takes over the old lease.
    topic.mayHaveLease = this.#toLeave.delete(id);
    this.#toEvict.delete(id);
    this.#context.node.idleTopics?.delete(id);
    // A later publish could otherwise overtake the subscription on its way to the store.
    this.#publishes.hold(id);
    this.#syncSoon(topic);
    this.#scheduleKeepAlive();
  }

  unsubscribe(id: string): void {
    const topic = this.#topics.get(id);
    if (topic) this.#remove(topic);
  }

  evict(id: string): void {
    this.#toEvict.add(id);
    this.#scheduleFlush();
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
    const { partition } = this.#context;
    while (this.#toLeave.size > 0) this.#track(partition.leave(takePage(this.#toLeave)));
    await Promise.all(this.#changesInFlight);
  }

  #syncSoon(topic: TopicSequencer): void {
    if (topic.stage === 'started') this.#toCheck.add(topic);
    else this.#toStart.add(topic);
    this.#scheduleFlush();
  }

  #remove(topic: TopicSequencer): void {
    topic.end();
    this.#topics.delete(topic.id);
    this.#toStart.delete(topic);
    this.#toCheck.delete(topic);
    if (topic.mayHaveLease) this.#toLeave.add(topic.id);
    this.#publishes.release(topic.id);
    this.#scheduleFlush();
  }

  #scheduleFlush(): void {
    const waiting = this.#toStart.size + this.#toCheck.size + this.#toLeave.size + this.#toEvict.size;
    if (waiting === 0 || this.#isFlushScheduled) return;
    this.#isFlushScheduled = true;
    setImmediate(() => this.#flush());
  }

  #flush(): void {
    this.#isFlushScheduled = false;
    this.#flushes++;
    const maxChanges = this.#context.partition.isSerial
      ? MAX_SERIAL_CHANGES_IN_FLIGHT
      : MAX_CHANGES_IN_FLIGHT;
    while (this.#changesInFlight.size < maxChanges) {
      const change = this.#sendNextChange();
      if (!change) break;
      this.#track(change);
    }
    while (this.#toCheck.size > 0 && this.#checksInFlight < MAX_CHECKS_IN_FLIGHT) void this.#checkNextPage();
  }

  /** What frees the store goes first, so that a flood of new topics cannot outrun it. */
  #sendNextChange(): Promise<void> | undefined {
    const { partition, node } = this.#context;
    if (this.#toEvict.size > 0) return partition.evict(takePage(this.#toEvict));
    if (this.#toLeave.size > 0) {
      const ids = takePage(this.#toLeave);
      node.idleTopics?.add(ids);
      return partition.leave(ids);
    }
    if (this.#toStart.size > 0) return syncTopics(takePage(this.#toStart), this.#context, this.#publishes);
    return undefined;
  }

  /** A failed start is repeated by the next keep-alive round. A failed leave is not, since a lease runs out. */
  #track(change: Promise<void>): void {
    const tracked = change
      .catch((error: Error) => this.#report(error))
      .finally(() => {
        this.#changesInFlight.delete(tracked);
        this.#scheduleFlush();
      });
    this.#changesInFlight.add(tracked);
  }

  async #checkNextPage(): Promise<void> {
    this.#checksInFlight++;
    await this.#check(takePage(this.#toCheck));
    this.#checksInFlight--;
    this.#scheduleFlush();
  }

  #scheduleKeepAlive(): void {
    this.#keepAliveTimer ??= setTimeout(() => void this.#keepAlive(), KEEP_ALIVE_INTERVAL_MS);
  }

  /** The pages go one at a time, so that publishes get in between. */
  async #keepAlive(): Promise<void> {
    // A list of the topics themselves would keep those that end during the round, and their listeners.
    const ids = [...this.#topics.keys()];
    for (let first = 0; first < ids.length; first += PAGE_SIZE) {
      const page = ids.slice(first, first + PAGE_SIZE).flatMap((id) => this.#topics.get(id) ?? []);
      await this.#check(page);
    }
    this.#keepAliveTimer = undefined;
    if (this.#topics.size > 0) this.#scheduleKeepAlive();
  }

  async #check(page: TopicSequencer[]): Promise<void> {
    let synced: Promise<void> | undefined;
    await this.#context.node.checks.run(() => {
      synced = syncTopics(page, this.#context, this.#publishes).catch((error: Error) => this.#report(error));
      return waitAtMost(MAX_PERMIT_HOLD_MS, synced);
    });
    await synced;
  }

  #report(error: Error): void {
    // The driver logs an outage itself.
    if (error instanceof StoreUnavailableError) return;
    const { warn, storeName } = this.#context.node;
    warn({ reason: error.message }, `Could not keep topics up to date in ${storeName}.`);
  }
}

/** Removes the oldest items from a set, and gives them. */
function takePage<T>(items: Set<T>): T[] {
  const page: T[] = [];
  for (const item of items) {
    if (page.length === PAGE_SIZE) break;
    page.push(item);
    items.delete(item);
  }
  return page;
}
