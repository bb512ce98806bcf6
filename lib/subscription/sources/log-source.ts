import { describeRights, type User } from '../../auth/user.js';
import { Occasion } from '../../pubsub/trigger.js';
import type { Place } from '../../pubsub/topic-readers.js';
import { type Consumer, eventsLost, isOutage, type Reader } from '../../pubsub/topic-log.js';
import { andThen, isThenable, type MaybePromise } from '../../support/maybe-promise.js';
import { Bookmark } from './cursor-tracker.js';
import { Conflater } from './conflater.js';
import type { Feed, Manner, Subscriber } from './source.js';
import type { Replays } from './replays.js';

/** Feeds a subscription straight from its topics' logs, with no promise for an event that needs none. */
export class TopicFeed implements Feed, Consumer {
  /** Set for a client that gets cursors. */
  #bookmark: Bookmark | undefined;
  /** Set for `latest`. */
  readonly #conflater: Conflater | undefined;
  #stage: 'joining' | 'rejoining' | 'reading' | 'snapshot due' = 'joining';
  #busy = false;
  /** Set once it reads one topic, and does nothing with an event but deliver it. */
  #sole: Reader | undefined;

  constructor(
    private readonly subscriber: Subscriber,
    readonly place: Place,
    /** `true` for cursors from now on, or the cursor to resume from. */
    private resume: boolean | string,
    private readonly replays: Replays,
  ) {
    if (subscriber.reading.latest)
      this.#conflater = new Conflater(subscriber, place.hub.queues, (error) => this.#lose(error));
    place.claim(this);
  }

  start(): void {
    this.wake();
  }

  rightsChanged(): void {
    if (this.#stage !== 'reading' || !this.subscriber.reading.snapshot) return;
    this.#stage = 'snapshot due';
    this.wake();
  }

  close(): void {
    this.place.close();
    this.#bookmark?.close();
    this.#conflater?.clear();
  }

  preload(): number {
    return this.subscriber.preload();
  }

  wake(): void {
    try {
      if (!this.#busy && this.#sole) this.#readSole(this.#sole);
      else if (!this.#busy) this.#read();
      const overflow = this.#busy && this.place.overflow;
      if (overflow) this.#lose(overflow);
    } catch (error) {
      this.subscriber.fail(error);
    }
  }

  /** What `#read` does, by way of fewer objects: in a fan-out, each of them is a miss in the processor's cache. */
  #readSole(reader: Reader): void {
    this.#busy = true;
    for (let slot = reader.slot; slot?.next; slot = reader.slot) {
      reader.slot = slot.next;
      const pending = this.subscriber.deliver(slot, undefined);
      if (isThenable(pending)) return this.#waitFor(pending);
    }
    this.#busy = false;
    if (!reader.slot || reader.topic.ending !== undefined) this.#read();
  }

  #read(): void {
    const { place } = this;
    this.#busy = true;
    for (let pending; ;) {
      if (this.#stage === 'reading') {
        const index = place.next();
        if (index < 0) break;
        pending = this.#take(index);
      } else if (!place.isFixed) break;
      else pending = this.#stage === 'snapshot due' ? this.#sendSnapshot() : this.#begin();
      if (isThenable(pending)) return this.#waitFor(pending);
    }
    this.#busy = false;
    const { ending } = place;
    if (ending === undefined || this.subscriber.operation.ended) return;
    // The last of each key is owed to the client, however the source ends.
    const owed = ending && this.subscriber.reading.snapshot ? undefined : this.#conflater?.whenEmpty();
    if (owed) this.#waitFor(owed);
    else if (ending) this.#lose(ending);
    else this.subscriber.operation.complete();
  }

  #waitFor(pending: PromiseLike<unknown>): void {
    this.#busy = true;
    pending.then(
      () => {
        this.#busy = false;
        this.wake();
      },
      (error: unknown) => this.subscriber.fail(error),
    );
  }

  #take(index: number): MaybePromise<unknown> {
    const slot = this.place.take(index);
    const bookmark = this.#bookmark;
    if (!bookmark && !this.#conflater) return this.subscriber.deliver(slot, undefined);
    const offset = this.place.offsetIn(index);
    // The client may come from a node that was ahead of this one.
    if (!bookmark || offset > bookmark.offsets[index]) return this.#hand(slot, index, offset);
  }

  #hand(occasion: Occasion, index: number, offset: number): MaybePromise<void> {
    const bookmark = this.#bookmark;
    if (this.#conflater) return this.#conflater.accept(occasion, index, offset, bookmark);
    const sent = this.subscriber.deliver(occasion, bookmark!.cursorAt(index, offset, occasion));
    return bookmark!.pass(index, offset, sent);
  }

  /** Events are missing. A source that has a snapshot starts over with a new one; any other ends. */
  #lose(error: Error): void {
    const { operation, reading } = this.subscriber;
    if (!reading.snapshot || operation.ended || (isOutage(error) && this.#stage !== 'rejoining'))
      return operation.fail(error);
    if (this.#stage !== 'joining') this.#stage = 'rejoining';
    this.resume = this.resume !== false;
    this.#bookmark?.close();
    this.#bookmark = undefined;
    this.#conflater?.clear();
    this.place.rejoin();
  }

  /** The place is fixed. Returns a promise if there is history to replay first. */
  #begin(): Promise<void> | undefined {
    const { resume, subscriber, place } = this;
    const { operation, reading } = subscriber;
    const user = holderOf(subscriber);
    const isFirst = this.#stage === 'joining';
    this.#stage = 'reading';
    this.#bookmark = typeof resume === 'string' ? Bookmark.open(operation, place, user, resume) : undefined;
    if (this.#bookmark) return this.#replay(this.#bookmark);
    if (typeof resume === 'string' && !reading.snapshot) {
      return void operation.fail(
        eventsLost("the cursor is too old, altered, someone else's or from a lost history"),
      );
    }
    if (resume !== false) this.#bookmark = Bookmark.open(operation, place, user);
    subscriber.goLive();
    if (reading.snapshot) this.#stage = 'snapshot due';
    else if (place.readers.length === 1 && !this.#bookmark && !this.#conflater) this.#sole = place.readers[0];
    // A cursor ahead of the snapshot would let a client resume that never got it.
    if (isFirst && resume !== false) {
      if (reading.snapshot) operation.sendCursor(null, true);
      else operation.sendCursor(this.#bookmark?.cursor() ?? null);
    }
    return undefined;
  }

  #replay(bookmark: Bookmark): Promise<void> | undefined {
    const { place, subscriber } = this;
    const { operation } = subscriber;
    const stretches = place.readers.map(({ topic }, index) => ({
      broker: place.hub.broker,
      topic: topic.name,
      epoch: topic.origin!.epoch,
      after: bookmark.offsets[index],
      until: place.offsetIn(index),
    }));
    let isLive = false;
    const goLive = (): void => {
      if (isLive) return;
      isLive = true;
      subscriber.goLive();
      if (operation.params.extensions?.confirm === true) operation.sendCursor(bookmark.cursor());
    };
    if (stretches.every(({ after, until }) => after >= until)) return void goLive();

    const isWanted = (): boolean => this.#bookmark === bookmark && !operation.ended;
    const whenWritable = (): Promise<void> | undefined =>
      this.#conflater ? undefined : operation.whenWritable();
    const run = async (): Promise<void> => {
      for (const [index, stretch] of stretches.entries()) {
        const take = (event: unknown, offset: number): MaybePromise<void> => (
          goLive(),
          this.#hand(new Occasion(event, stretch.topic), index, offset)
        );
        const error = await this.replays.run(stretch, { isWanted, whenWritable, take });
        if (!error || !isWanted()) continue;
        if (!isLive) this.#stage = 'joining';
        return this.#lose(error);
      }
    };
    return run();
  }

  async #sendSnapshot(): Promise<void> {
    const { subscriber } = this;
    await this.#conflater?.pause();
    await subscriber.operation.whenWritable(this.#conflater !== undefined);
    // Events may have gone missing meanwhile, and then another is due once the topics are joined again.
    if (this.#stage === 'snapshot due' && !subscriber.operation.ended) {
      this.#stage = 'reading';
      this.#bookmark?.passTo(holderOf(subscriber));
      const occasion = new Occasion(undefined);
      await subscriber.deliver(occasion, this.#bookmark?.cursor(), asSnapshot(occasion));
    }
    this.#conflater?.resume();
  }
}

/** Whom cursors are signed for. A state that was built under other rights must not be resumed, so they count too. */
function holderOf({ user, reading }: Subscriber): User | null {
  return user && reading.snapshot ? { id: describeRights(user), roles: [], claims: {} } : user;
}

/** A snapshot is made where a filter would be asked: with the event's context, under the time-out, for one viewer. */
function asSnapshot(occasion: Occasion): Manner {
  return {
    filter:
      ({ snapshot }) =>
      (_, context) =>
        andThen(snapshot!(context), (state) => ((occasion.event = state), true)),
    shape(payload) {
      const marked = payload.extended({ snapshot: true });
      payload.release();
      return marked;
    },
  };
}
