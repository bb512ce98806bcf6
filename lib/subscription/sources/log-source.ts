import type { GraphQLError } from 'graphql';
import type { User } from '../../auth/user.js';
import { eventsLost, isOutage } from '../../pubsub/errors.js';
import type { PubSubSource } from '../../pubsub/source.js';
import type { TopicReader } from '../../pubsub/topic-log.js';
import type { Read, TopicConsumer, TopicReaders } from '../../pubsub/topic-readers.js';
import { Trigger } from '../../pubsub/trigger.js';
import { andThen, isThenable, type MaybePromise } from '../../support/maybe-promise.js';
import { deliver } from '../delivery/deliver.js';
import type { DeliveryOptions } from '../delivery/delivery.js';
import type { Subscriber } from '../subscriber.js';
import { type ConflatedSource, Conflater } from './conflater.js';
import { CursorTracker, type NumberedEvent } from './cursor-tracker.js';
import type { Replays, ReplayTarget } from './replays.js';
import { haveSameTopics, type SubscriptionSource } from './source.js';

/** Delivers every event of its topics, in order, with no promise for an event that needs none. */
export class LogSource implements SubscriptionSource, TopicConsumer, ConflatedSource {
  /** Set for a client that gets cursors. */
  protected cursors: CursorTracker | undefined;
  /** Set for `latest`. */
  protected readonly conflater: Conflater | undefined;
  #isBusy = false;
  /** Set if there is one topic, and nothing to do with an event but deliver it. */
  #onlyReader: TopicReader | undefined;

  constructor(
    protected readonly subscriber: Subscriber,
    protected readers: TopicReaders,
    /** `true` for cursors from now on, or the cursor to resume from. */
    protected resume: boolean | string,
    private readonly replays: Replays,
  ) {
    if (subscriber.options.latest) this.conflater = new Conflater(subscriber, this, readers.hub.queueBudget);
  }

  get recoversFromGaps(): boolean {
    return false;
  }

  start(): void {
    this.readers.claim(this);
    this.wake();
  }

  /** The readers keep their place in the topics, so no event is lost in between. */
  canFollow(next: PubSubSource): boolean {
    return this.isSameKind(next) && haveSameTopics(this.readers, next);
  }

  follow(next: PubSubSource): void {
    void next.return();
  }

  close(): void {
    this.readers.close();
    this.cursors?.close();
    this.conflater?.clear();
  }

  preload(): number {
    return this.subscriber.preload();
  }

  wake(): void {
    try {
      if (!this.#isBusy && this.#onlyReader) this.#readOnlyTopic(this.#onlyReader);
      else if (!this.#isBusy) this.#readTopics();
      const overflow = this.#isBusy ? this.readers.checkLag() : undefined;
      if (overflow) this.subscriber.operation.fail(overflow);
    } catch (error) {
      this.subscriber.fail(error);
    }
  }

  deliverEvent(event: NumberedEvent, filter?: DeliveryOptions['filter']): MaybePromise<unknown> {
    const { cursors } = this;
    const options = { filter, cursor: () => cursors?.cursorAt(event), onExecuted: this.onExecuted };
    return andThen(deliver(this.subscriber, event.trigger, options), (outcome) =>
      cursors?.advance(event.topicIndex, event.offset, outcome === 'sent'),
    );
  }

  skipTo(topicIndex: number, offset: number): void {
    if (this.cursors && offset > this.cursors.offsets[topicIndex])
      this.cursors.advance(topicIndex, offset, false);
  }

  onEventsMissed(error: GraphQLError): void {
    if (this.readers.reportGap(error)) this.subscriber.operation.fail(error);
  }

  /** Sees the result of each event. */
  protected readonly onExecuted: DeliveryOptions['onExecuted'];

  /** Whom the client's cursors are signed for. */
  protected get cursorHolder(): User | null {
    return this.subscriber.user;
  }

  protected isSameKind({ options }: PubSubSource): boolean {
    return (
      options.kind === (this.recoversFromGaps ? 'snapshot' : 'log') && !options.latest === !this.conflater
    );
  }

  /** Does the next piece of work. Gives `idle` if there is none. */
  protected step(): MaybePromise<unknown> | 'idle' {
    const read = this.readers.read();
    switch (read.kind) {
      case 'event':
        return this.#take({ trigger: read.entry, topicIndex: read.topicIndex, offset: read.offset });
      case 'joined':
        return this.onJoined();
      case 'waiting':
        return 'idle';
      default:
        // The last event of each key is owed to the client, however the topics end.
        return this.conflater?.whenWorkIsDone() ?? this.#end(read);
    }
  }

  /** Every topic has started. Returns a promise if there is history to replay first. */
  protected onJoined(): Promise<void> | undefined {
    const { subscriber, readers, resume } = this;
    const { operation } = subscriber;
    if (typeof resume !== 'string') return this.startAfresh();
    this.cursors = CursorTracker.open(operation, readers, this.cursorHolder, resume);
    if (this.cursors) return this.#replay(this.cursors);
    if (this.recoversFromGaps) return this.startAfresh();
    operation.fail(eventsLost("the cursor is too old, altered, someone else's or from a lost history"));
    return undefined;
  }

  /** Starts where the readers are, with nothing to replay. */
  protected startAfresh(): undefined {
    const { subscriber, readers } = this;
    if (this.resume) this.cursors = CursorTracker.open(subscriber.operation, readers, this.cursorHolder);
    subscriber.goLive();
    if (this.resume) subscriber.operation.sendCursor(this.cursors?.cursor() ?? null);
    if (readers.topics.length === 1 && !this.cursors && !this.conflater)
      this.#onlyReader = readers.readers[0];
  }

  /** Does what `#readTopics` does, by way of fewer objects: in a fan-out, each is a miss in the processor's cache. */
  #readOnlyTopic(reader: TopicReader): void {
    this.#isBusy = true;
    for (let entry = reader.entry; entry?.next; entry = reader.entry) {
      reader.entry = entry.next;
      const outcome = deliver(this.subscriber, entry);
      if (typeof outcome !== 'string') return this.#wakeAfter(outcome);
    }
    this.#isBusy = false;
    if (!reader.entry || reader.log.state.kind !== 'open') this.#readTopics();
  }

  #readTopics(): void {
    this.#isBusy = true;
    while (!this.subscriber.ended) {
      const work = this.step();
      if (work === 'idle') break;
      if (isThenable(work)) return this.#wakeAfter(work);
    }
    this.#isBusy = false;
  }

  #wakeAfter(work: PromiseLike<unknown>): void {
    const goOn = (): void => {
      this.#isBusy = false;
      this.wake();
    };
    work.then(goOn, (error: unknown) => this.subscriber.fail(error));
  }

  #take(event: NumberedEvent): MaybePromise<unknown> {
    // The client may come from a node that was ahead of this one.
    if (this.cursors && event.offset <= this.cursors.offsets[event.topicIndex]) return;
    return this.conflater ? this.conflater.accept(event) : this.deliverEvent(event);
  }

  #end(read: Read): 'idle' {
    if (read.kind === 'failed') this.subscriber.operation.fail(read.error);
    else this.subscriber.operation.complete();
    return 'idle';
  }

  #replay(cursors: CursorTracker): Promise<void> | undefined {
    const { hub, topics, heads } = this.readers;
    const ranges = heads.map(({ epoch, offset }, index) => ({
      broker: hub.broker,
      topic: topics[index],
      epoch,
      after: cursors.offsets[index],
      until: offset,
    }));
    if (ranges.every(({ after, until }) => after >= until)) return this.#confirmResume(cursors);

    const replayAll = async (): Promise<void> => {
      for (const [topicIndex, range] of ranges.entries()) {
        const target = this.#replayTarget(cursors, topicIndex);
        const error = await this.replays.run(range, target);
        if (!error || !target.isWanted()) continue;
        // After an outage the client's cursor is still good, so the client is told to try again with it.
        return isOutage(error) ? this.subscriber.operation.fail(error) : this.onEventsMissed(error);
      }
    };
    return replayAll();
  }

  #replayTarget(cursors: CursorTracker, topicIndex: number): ReplayTarget {
    const { operation } = this.subscriber;
    const topic = this.readers.topics[topicIndex];
    return {
      isWanted: () => this.cursors === cursors && !operation.ended,
      whenWritable: () => (this.conflater ? undefined : operation.whenWritable()),
      take: (event, offset) => {
        this.#confirmResume(cursors);
        return this.#take({ trigger: new Trigger('event', event, topic), topicIndex, offset });
      },
    };
  }

  /** A resumed subscription is live once the history has been found to reach back to its cursor. */
  #confirmResume(cursors: CursorTracker): undefined {
    const { subscriber } = this;
    if (subscriber.isLive) return;
    subscriber.goLive();
    if (subscriber.operation.params.extensions?.confirm === true)
      subscriber.operation.sendCursor(cursors.cursor());
  }
}
