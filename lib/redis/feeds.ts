import type { TopicListener } from '../broker/broker.js';
import { parseMessage } from './codec.js';
import { type Backlogs, Feed, type FeedOwner } from './feed.js';
import { LinkDownError } from './link.js';
import type { Outbox } from './outbox.js';
import type { Route } from './placement.js';
import type { Store } from './store.js';
import type { Warn } from './warn.js';

/** The pause between two rounds of renewing leases and comparing heads. */
const KEEP_ALIVE_INTERVAL = 2000;
const BATCH_SIZE = 500;

interface FeedsParts {
  readonly route: Route;
  readonly store: Store;
  readonly outbox: Outbox;
  readonly backlogs: Backlogs;
  readonly warn: Warn;
}

/** The topics of one partition that this node listens to. Keeps their channels, leases and positions in step with Redis, in batches. */
export class Feeds implements FeedOwner {
  readonly store: Store;
  readonly warn: Warn;
  readonly backlogs: Backlogs;
  readonly #route: Route;
  readonly #outbox: Outbox;
  readonly #feeds = new Map<string, Feed>();
  readonly #due = new Set<Feed>();
  /** The ids whose channel and lease are still to be given up. */
  readonly #leaving = new Set<string>();
  #scheduled: NodeJS.Immediate | undefined;
  #keepAliveTimer: NodeJS.Timeout | undefined;

  constructor({ route, store, outbox, backlogs, warn }: FeedsParts) {
    this.store = store;
    this.warn = warn;
    this.backlogs = backlogs;
    this.#route = route;
    this.#outbox = outbox;
  }

  subscribe(id: string, listener: TopicListener): void {
    this.unsubscribe(id);
    const feed = new Feed(id, listener, this);
    this.#feeds.set(id, feed);
    this.#leaving.delete(id);
    // Publishes travel on the other connection, and would overtake the subscription.
    this.#outbox.hold(id);
    this.check(feed);
    this.#scheduleKeepAlive();
  }

  unsubscribe(id: string): void {
    const feed = this.#feeds.get(id);
    if (feed) this.remove(feed);
  }

  receive(id: string, bytes: Buffer): void {
    const message = parseMessage(bytes);
    if (message) this.#feeds.get(id)?.receive(message);
    else this.warn({ topic: id }, 'Ignored a message on a Redis channel that is not a numbered event.');
  }

  /** Redis has ended a topic's channel. */
  left(id: string): void {
    const feed = this.#feeds.get(id);
    if (!feed) return;
    // Not at once: a confirmation that came just before has yet to be taken in.
    setImmediate(() => {
      feed.subscribed = false;
      if (!feed.ended) this.check(feed);
    });
  }

  /** None of the channels is heard any more. */
  deafened(): void {
    for (const feed of this.#feeds.values()) feed.subscribed = false;
  }

  checkAll(): void {
    for (const feed of this.#feeds.values()) this.check(feed);
  }

  /** Ends every feed without a word to its listener, and starts giving up the leases. */
  close(): void {
    for (const feed of this.#feeds.values()) this.remove(feed);
    clearTimeout(this.#keepAliveTimer);
    this.#flush();
  }

  starting(feed: Feed): void {
    this.#outbox.release(feed.id);
  }

  check(feed: Feed): void {
    this.#due.add(feed);
    this.#scheduleFlush();
  }

  remove(feed: Feed): void {
    feed.end();
    this.#feeds.delete(feed.id);
    this.#due.delete(feed);
    this.#leaving.add(feed.id);
    this.#outbox.release(feed.id);
    this.#scheduleFlush();
  }

  #scheduleFlush(): void {
    this.#scheduled ??= setImmediate(() => this.#flush());
  }

  #flush(): void {
    clearImmediate(this.#scheduled);
    this.#scheduled = undefined;
    // If either fails, nothing is left for long: a channel ends with its connection, and a lease runs out.
    for (const ids of batches(this.#leaving)) {
      const channels = ids.map((id) => this.#route.names.topics + id);
      this.#route.unlisten(channels).catch((error) => this.#report(error));
      this.store.release(ids).catch((error) => this.#report(error));
    }
    this.#leaving.clear();
    for (const batch of batches(this.#due)) void this.#sync(batch);
    this.#due.clear();
  }

  #scheduleKeepAlive(): void {
    this.#keepAliveTimer ??= setTimeout(() => void this.#keepAlive(), KEEP_ALIVE_INTERVAL);
  }

  async #keepAlive(): Promise<void> {
    // One batch at a time, so that publishes get in between.
    for (const batch of batches(this.#feeds.values())) await this.#sync(batch);
    this.#keepAliveTimer = undefined;
    if (this.#feeds.size > 0) this.#scheduleKeepAlive();
  }

  /** Starting, recovering and keeping alive are all this. What fails is tried again by the next round. */
  async #sync(batch: Feed[]): Promise<void> {
    try {
      const live = batch.filter((feed) => !feed.ended);
      await Promise.all([
        this.#markFloors(live.filter((feed) => !feed.started && !feed.floor)),
        this.#listen(live.filter((feed) => !feed.subscribed)),
      ]);
      await this.#reconcile(live.filter((feed) => !feed.ended && (feed.started || feed.subscribed)));
    } catch (error) {
      this.#report(error);
    }
  }

  async #markFloors(feeds: Feed[]): Promise<void> {
    if (feeds.length === 0) return;
    // What this node published before it subscribed must be numbered first.
    this.#outbox.flush();
    const heads = await this.store.join(feeds);
    for (const [i, feed] of feeds.entries()) {
      if (feed.started || feed.floor) continue;
      feed.floor = heads[i];
      if (!feed.floor) feed.lose('the history was too full to keep what was published meanwhile');
    }
  }

  async #listen(feeds: Feed[]): Promise<void> {
    if (feeds.length === 0) return;
    const channels = feeds.map((feed) => this.#route.names.topics + feed.id);
    try {
      await this.#route.listen(channels);
      for (const feed of feeds) feed.subscribed = true;
    } catch (error) {
      // While only this link is down, the leases are still worth renewing.
      if (error instanceof LinkDownError) return;
      for (const feed of feeds) feed.lose((error as Error).message);
    }
  }

  async #reconcile(feeds: Feed[]): Promise<void> {
    if (feeds.length === 0) return;
    const offsets = feeds.map((feed) => feed.offset);
    const heads = await this.store.touch(feeds.map((feed) => feed.id));
    // A head can overtake its events, which come on the other connection. After a ping there, late means missed.
    if (feeds.some((feed, i) => feed.isBehind(heads[i]))) await this.#route.ping();
    feeds.forEach((feed, i) => feed.reconcile(heads[i], offsets[i]));
  }

  #report(error: unknown): void {
    // The link has already said that it is down.
    if (error instanceof LinkDownError) return;
    this.warn({ reason: (error as Error).message }, 'Could not keep topics up to date in Redis.');
  }
}

function batches<T>(items: Iterable<T>): T[][] {
  const all = [...items];
  const result: T[][] = [];
  for (let i = 0; i < all.length; i += BATCH_SIZE) result.push(all.slice(i, i + BATCH_SIZE));
  return result;
}
