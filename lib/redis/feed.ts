import type { TopicHead, TopicListener } from '../broker/broker.js';
import { decodeEvent, type Message } from './codec.js';
import { LinkDownError } from './link.js';
import { PAGE_BYTES, type Store } from './store.js';
import type { Turns } from './turns.js';
import type { Warn } from './warn.js';

const START_TIMEOUT = 5000;
/** For the backlogs of all topics together. A message that does not fit counts as missed. */
const MAX_BACKLOG_BYTES = 32 * 1024 * 1024;
const MESSAGE_BYTES = 256;

/** What bounds all the feeds of a node while they fill gaps. */
export interface Backlogs {
  bytes: number;
  /** Lets a few feeds at a time read a page of history. */
  readonly replays: Turns;
}

/** What the feeds of one partition have in common. */
export interface FeedOwner {
  readonly store: Store;
  readonly warn: Warn;
  readonly backlogs: Backlogs;
  /** Called just before the listener's `start`. */
  starting(feed: Feed): void;
  /** Asks for the feed to be compared with its head soon. */
  check(feed: Feed): void;
  /** Called just before the listener's `lost`. */
  remove(feed: Feed): void;
}

/** Turns what arrives for one topic, with its gaps and repeats, into what a listener is promised. */
export class Feed {
  readonly id: string;
  /** Whether Redis has confirmed the channel on the current connection. */
  subscribed = false;
  readonly calledAt = performance.now();
  /**
   * No event up to this head is for the listener. With history it is the head at the `subscribe` call, and without,
   * the first one seen after it.
   */
  floor: TopicHead | undefined;
  readonly #listener: TopicListener;
  readonly #owner: FeedOwner;
  /** Undefined until the listener has started. */
  #epoch: string | undefined;
  #offset = 0;
  /** The highest offset that is known to exist. */
  #target = 0;
  /** By offset, the messages that came before their turn. */
  #backlog: Map<number, Message> | undefined;
  #startTimer: NodeJS.Timeout | undefined;
  #replaying = false;
  /** Events up to here came while the listener was joining, so to replay them is no sign of a fault. */
  #joinedAt = 0;
  #ended = false;

  constructor(id: string, listener: TopicListener, owner: FeedOwner) {
    this.id = id;
    this.#listener = listener;
    this.#owner = owner;
    this.#startTimer = setTimeout(() => this.lose('Redis did not answer in time'), START_TIMEOUT);
  }

  get started(): boolean {
    return this.#epoch !== undefined;
  }

  get ended(): boolean {
    return this.#ended;
  }

  /** The last event delivered; 0 before the start. */
  get offset(): number {
    return this.#offset;
  }

  /** Whether events up to this head may still be on their way. */
  isBehind(head: TopicHead): boolean {
    if (this.started) return head.offset > this.#offset;
    return head.offset > this.#floorOf(head);
  }

  receive(message: Message): void {
    if (!this.started) return this.#keep(message);
    // It may be a straggler from an older epoch, or the first of a newer one. Only the head can tell.
    if (message.epoch !== this.#epoch) return this.#owner.check(this);
    if (message.offset <= this.#offset) return;

    this.#target = Math.max(this.#target, message.offset);
    if (message.offset === this.#offset + 1) this.#deliver(message);
    else this.#keep(message);
    this.#advance();
  }

  /**
   * Takes the topic's head, once every message up to it that will ever arrive has arrived.
   * `offsetThen` is where this feed stood when the head was asked for.
   */
  reconcile(head: TopicHead, offsetThen: number): void {
    if (this.#ended) return;
    if (!this.started) {
      this.#joinedAt = head.offset;
      this.#start(this.#owner.store.hasHistory ? this.floor! : this.#firstHeard(head));
      if (this.#ended) return;
    }
    if (head.epoch !== this.#epoch || head.offset < offsetThen) return this.lose('Redis lost the topic');
    this.#target = Math.max(this.#target, head.offset);
    this.#advance();
  }

  lose(reason: string): void {
    if (this.#ended) return;
    this.#owner.remove(this);
    this.#owner.warn({ topic: this.id, reason }, 'Events were lost, so the subscriptions to a topic end.');
    this.#listener.lost();
  }

  end(): void {
    this.#ended = true;
    clearTimeout(this.#startTimer);
    this.#clearBacklog();
  }

  #floorOf(head: TopicHead): number {
    return this.floor?.epoch === head.epoch ? this.floor.offset : 0;
  }

  /** What the channel brought while the head was being fetched was published after the call, so it counts. */
  #firstHeard(head: TopicHead): TopicHead {
    const floor = this.#floorOf(head);
    let offset = head.offset;
    while (offset > floor && this.#backlog?.get(offset)?.epoch === head.epoch) offset--;
    return { ...head, offset };
  }

  #start(head: TopicHead): void {
    const early = [...(this.#backlog?.values() ?? [])];
    this.#clearBacklog();
    clearTimeout(this.#startTimer);
    this.#startTimer = this.floor = undefined;
    this.#epoch = head.epoch;
    this.#offset = head.offset;
    this.#owner.starting(this);
    this.#listener.start(head);
    for (const message of early) if (!this.#ended) this.receive(message);
  }

  /** An unreadable message leaves the offset where it is, which makes it a gap. */
  #deliver(message: Message): void {
    const decoded = decodeEvent(message.payload);
    if (decoded) this.#emit(decoded.event);
    else this.#owner.warn({ topic: this.id, offset: message.offset }, 'An event from Redis is unreadable.');
  }

  #emit(event: unknown): void {
    this.#take(++this.#offset);
    this.#listener.event(event);
  }

  /** Delivers what is next in the backlog, and turns to the history if a gap remains. */
  #advance(): void {
    for (let next; !this.#ended && (next = this.#take(this.#offset + 1));) this.#deliver(next);
    if (!this.#ended && !this.#replaying && this.#offset < this.#target) void this.#replay();
  }

  /** Reads one page. If a gap remains, `#advance` asks for the next. */
  async #replay(): Promise<void> {
    const after = this.#offset;
    let until = this.#target;
    for (const offset of this.#backlog?.keys() ?? []) until = Math.min(until, offset - 1);

    let events: unknown[] | undefined;
    this.#replaying = true;
    try {
      const { backlogs, store } = this.#owner;
      events = await backlogs.replays.take(async () =>
        this.#ended ? undefined : store.read(this.id, this.#epoch!, after, until, PAGE_BYTES),
      );
    } catch (error) {
      // Every feed is reconciled when the link is back, which leads here again.
      if (error instanceof LinkDownError) return;
      return this.lose((error as Error).message);
    } finally {
      this.#replaying = false;
    }

    if (events) {
      if (until > this.#joinedAt) {
        this.#owner.warn(
          { topic: this.id, after, until },
          'Missed events are replayed from the Redis history.',
        );
      }
      while (!this.#ended && this.#offset < after + events.length) this.#emit(events[this.#offset - after]);
    } else if (this.#offset === after) {
      return this.lose('the missed events are not in the history');
    }
    this.#advance();
  }

  #keep(message: Message): void {
    this.#take(message.offset);
    const bytes = MESSAGE_BYTES + message.payload.length;
    if (this.#owner.backlogs.bytes + bytes > MAX_BACKLOG_BYTES) return;
    this.#owner.backlogs.bytes += bytes;
    // The payload is a view of a much larger chunk from the socket.
    (this.#backlog ??= new Map()).set(message.offset, { ...message, payload: Buffer.from(message.payload) });
  }

  #take(offset: number): Message | undefined {
    const message = this.#backlog?.get(offset);
    if (!message) return undefined;
    this.#backlog?.delete(offset);
    this.#owner.backlogs.bytes -= MESSAGE_BYTES + message.payload.length;
    return message;
  }

  #clearBacklog(): void {
    for (const offset of this.#backlog?.keys() ?? []) this.#take(offset);
    this.#backlog = undefined;
  }
}
