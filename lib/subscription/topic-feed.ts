import type { Limits } from '../api/options.js';
import { CursorSigner } from '../realtime/cursor.js';
import type { Hub } from '../realtime/hub.js';
import type { Source } from '../realtime/source.js';
import {
  brokerUnavailable,
  type Consumer,
  eventsLost,
  overflowError,
  type Reader,
  type Slot,
} from '../realtime/topic.js';
import { isThenable, type MaybePromise } from '../support/maybe-promise.js';
import { Bookmark } from './bookmark.js';
import type { Feed, Subscriber } from './feed.js';

/** Feeds a subscription straight from a topic's log, with no promise for an event that needs none. */
export class TopicFeed implements Feed, Consumer {
  readonly #hub: Hub;
  readonly #reader: Reader;
  /** Set for a client that gets cursors. */
  #bookmark: Bookmark | undefined;
  #live = false;
  #busy = false;

  constructor(
    private readonly subscription: Subscriber,
    source: Source,
    private readonly resume: boolean | string,
    private readonly limits: Limits,
  ) {
    this.#hub = source.hub;
    this.#reader = source.takeReader();
    this.#reader.claim(this);
  }

  get topic(): string {
    return this.#reader.topic.name;
  }

  reads(source: Source): boolean {
    return source.hub === this.#hub && source.topic === this.topic;
  }

  start(): void {
    this.wake();
  }

  close(): void {
    this.#reader.close();
    this.#bookmark?.close();
  }

  wake(): void {
    const { operation } = this.subscription;
    try {
      if (!this.#busy) this.#read();
      if (!this.#busy) return;
      const limit = this.limits.maxQueuedEvents;
      if (this.#reader.lag > limit) operation.fail(overflowError(limit));
    } catch (error) {
      this.subscription.fail(error);
    }
  }

  #read(): void {
    const reader = this.#reader;
    const { operation } = this.subscription;
    if (!this.#live && reader.slot && reader.topic.origin) {
      this.#live = true;
      const replay = this.#begin(reader.slot);
      if (replay) return this.#waitFor(replay);
    }
    for (let slot = reader.slot; slot?.next; slot = reader.slot) {
      reader.slot = slot.next;
      const pending = this.#bookmark
        ? this.#deliverWithCursor(slot)
        : this.subscription.deliver(slot.event, slot, undefined);
      if (isThenable(pending)) return this.#waitFor(pending);
    }
    const ending = reader.failure ?? reader.topic.ending;
    if (ending) operation.fail(ending);
    else if (ending === null || !reader.slot) operation.complete();
  }

  #waitFor(pending: PromiseLike<unknown>): void {
    this.#busy = true;
    pending.then(
      () => {
        this.#busy = false;
        this.wake();
      },
      (error: unknown) => this.subscription.fail(error),
    );
  }

  /** Goes live at `slot`. Returns a promise if there is history to replay first. */
  #begin(slot: Slot): Promise<void> | undefined {
    const { resume, subscription } = this;
    const { operation } = subscription;
    const { history } = this.#hub;
    const origin = this.#reader.topic.origin!;
    const position = origin.offset + slot.sequence;
    const signer = new CursorSigner(this.topic, origin);
    const resumed =
      typeof resume === 'string' && history ? signer.read(resume, subscription.user) : undefined;
    if (typeof resume === 'string' && !resumed) {
      return void operation.fail(
        eventsLost("the cursor is too old, altered, someone else's or from a lost history"),
      );
    }
    if (resume !== false && history) {
      const { offset, joined } = resumed ?? { offset: position, joined: position };
      this.#bookmark = new Bookmark(
        operation,
        history,
        signer,
        signer.ticket(subscription.user, joined),
        offset,
      );
    }
    if (resumed && resumed.offset < position) return this.#replay(resumed.offset, position);
    subscription.goLive();
    if (resume === true) operation.sendCursor(this.#bookmark?.cursor() ?? null);
    return undefined;
  }

  async #replay(after: number, until: number): Promise<void> {
    const { subscription } = this;
    const { operation } = subscription;
    const bookmark = this.#bookmark!;
    const events = await this.#hub.broker
      .read(this.topic, this.#reader.topic.origin!.epoch, after, until)
      .catch(() => operation.fail(brokerUnavailable()));
    if (!events || operation.ended)
      return operation.fail(eventsLost('the history no longer reaches back to the cursor'));
    subscription.goLive();
    for (let i = 0; i < events.length && !operation.ended; i++) {
      const offset = after + i + 1;
      bookmark.passed(offset, await subscription.deliver(events[i], undefined, bookmark.cursorAt(offset)));
      await operation.whenWritable();
    }
  }

  #deliverWithCursor(slot: Slot): MaybePromise<void> {
    const bookmark = this.#bookmark!;
    const { topic } = this.#reader;
    const offset = topic.origin!.offset + slot.sequence + 1;
    // The client may come from a node that was ahead of this one.
    if (offset <= bookmark.offset) return;
    let stamp = slot.recall(topic) as string | undefined;
    if (stamp === undefined) slot.remember(topic, (stamp = bookmark.signer.stamp(offset)));
    const sent = this.subscription.deliver(slot.event, slot, stamp + bookmark.ticket);
    return isThenable(sent) ? bookmark.passedLater(offset, sent) : bookmark.passed(offset, sent);
  }
}
