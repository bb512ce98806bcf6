import { createHash } from 'node:crypto';
import type { Payload } from '../../../protocol/payload.js';
import { tick } from '../../pubsub/clock.js';
import type { PubSubSource } from '../../pubsub/source.js';
import type { LogEntry } from '../../pubsub/topic-log.js';
import type { TopicConsumer, TopicReaders } from '../../pubsub/topic-readers.js';
import { andThen, isThenable, type MaybePromise } from '../../support/maybe-promise.js';
import { type SlicedTask, Slices } from '../../support/slices.js';
import { deliver, passesFilter } from '../delivery/deliver.js';
import type { DeliveryOptions } from '../delivery/delivery.js';
import type { Subscriber } from '../subscriber.js';
import type { LiveSchedule, LiveSchedules, LiveTrigger } from './live-schedule.js';
import { haveSameTopics, type SubscriptionSource } from './source.js';

/** The changes of one turn cause one execution, and thousands of subscribers take several turns. */
const refreshes = new Slices(setImmediate);
const digests = new WeakMap<Payload, string>();

/** Executes a field again whenever its state has changed, and sends each result that differs from the last. */
export class LiveSource implements SubscriptionSource, TopicConsumer, SlicedTask, DeliveryOptions {
  readonly recoversFromGaps = true;
  /** The latest change in the topics that concerns this subscriber, by the logical clock. */
  #changedAt = 0;
  /** The version of the result that the client has; undefined until it has one under its present rights. */
  #shownVersion: number | undefined;
  /** The version that the next result must have. It stays put while that is awaited, so steady changes starve nobody. */
  #wantedVersion: number | undefined;
  #isRefreshing = false;
  #isFiltering = false;
  /** The schedule of the group if the last result was shared, or else `#ownSchedule`. */
  #watched: LiveSchedule | undefined;
  #ownSchedule: LiveSchedule | undefined;
  #sentDigest: string | undefined;

  constructor(
    private readonly subscriber: Subscriber,
    private readers: TopicReaders,
    private readonly wantsCursor: boolean,
    private readonly schedules: LiveSchedules,
  ) {
    subscriber.operation.paced = true;
    subscriber.operation.resend = () => this.#resend();
  }

  start(): void {
    this.readers.claim(this);
    this.wake();
  }

  /** A live field has no place in its topics to lose, so the topics may differ. */
  canFollow(next: PubSubSource): boolean {
    return next.options.kind === 'live';
  }

  follow(next: PubSubSource): void {
    this.#changedAt = tick();
    this.#shownVersion = undefined;
    this.#wantedVersion = undefined;
    if (haveSameTopics(this.readers, next)) {
      void next.return();
      this.wake();
      return;
    }
    this.readers.close();
    this.readers = next.takeReaders();
    this.start();
  }

  close(): void {
    this.readers.close();
    this.#watched?.watchers.delete(this);
    this.#ownSchedule?.close();
  }

  wake(): void {
    if (this.subscriber.ended) return;
    try {
      this.#readTopics();
      this.#refreshIfStale();
    } catch (error) {
      this.subscriber.fail(error);
    }
  }

  /** Refreshes the client's result, once the client has read the last one. */
  work(): true {
    try {
      const pending = andThen(this.subscriber.operation.whenCaughtUp(), () => this.#refresh());
      if (isThenable(pending)) pending.then(undefined, (error: unknown) => this.subscriber.fail(error));
    } catch (error) {
      this.subscriber.fail(error);
    }
    return true;
  }

  wrapExecution(execute: () => MaybePromise<Payload>, trigger: LiveTrigger): MaybePromise<Payload> {
    return trigger.run(execute);
  }

  onExecuted(payload: Payload, trigger: LiveTrigger): void {
    const { group } = this.subscriber;
    const isShared = group !== undefined && trigger.cached(group) === payload;
    const schedule = isShared ? this.schedules.ofGroup(group) : this.#privateSchedule();
    schedule.record(trigger, payload);
    this.#shownVersion = trigger.version;
    if (schedule === this.#watched) return;
    this.#watched?.watchers.delete(this);
    this.#watched = schedule;
    schedule.watchers.add(this);
  }

  beforeSend(payload: Payload): Payload | undefined {
    const digest = digestOf(payload);
    const isNew = digest !== this.#sentDigest;
    this.#sentDigest = digest;
    if (!isNew) payload.release();
    return isNew ? payload : undefined;
  }

  /** Decides when this subscriber's executions may start. */
  get #schedule(): LiveSchedule {
    const { group } = this.subscriber;
    return group ? this.schedules.ofGroup(group) : this.#privateSchedule();
  }

  #privateSchedule(): LiveSchedule {
    this.#ownSchedule ??= this.schedules.create();
    return this.#ownSchedule;
  }

  #readTopics(): void {
    const { readers, subscriber } = this;
    readers.checkLag();
    while (!this.#isFiltering) {
      const read = readers.read();
      if (read.kind === 'waiting') return;
      if (read.kind === 'failed') return subscriber.operation.fail(read.error);
      if (read.kind === 'completed') return this.#isRefreshing ? undefined : subscriber.operation.complete();
      if (read.kind === 'event' && subscriber.options.filter) this.#filter(read.entry);
      else this.#noteAllChanges();
    }
  }

  /** After a gap, the next execution reads the current state, so nothing is replayed. */
  #noteAllChanges(): void {
    const { readers, subscriber } = this;
    readers.skipEvents();
    this.#changedAt = Math.max(this.#changedAt, readers.changedAt);
    if (subscriber.isLive) return;
    subscriber.goLive();
    if (this.wantsCursor) subscriber.operation.sendCursor(null, true);
  }

  #filter(entry: LogEntry): void {
    const noted = andThen(passesFilter(this.subscriber, entry), (passed) => {
      if (passed) this.#changedAt = Math.max(this.#changedAt, entry.receivedAt);
    });
    if (!isThenable(noted)) return;
    const goOn = (): void => {
      this.#isFiltering = false;
      this.wake();
    };
    this.#isFiltering = true;
    noted.then(goOn, (error: unknown) => this.subscriber.fail(error));
  }

  #refreshIfStale(): void {
    if (this.#isRefreshing || !this.subscriber.isLive || this.subscriber.ended) return;
    this.#wantedVersion ??= this.#versionToShow();
    if (this.#wantedVersion === undefined) return;
    this.#isRefreshing = true;
    refreshes.add(this);
  }

  /** Undefined if the client's result is current. */
  #versionToShow(): number | undefined {
    if (this.#shownVersion === undefined) {
      const schedule = this.#schedule;
      return schedule.suitsJoiner ? Math.max(this.#changedAt, schedule.changedAt) : tick();
    }
    const changedAt = Math.max(this.#changedAt, this.#watched?.changedAt ?? 0);
    return changedAt > this.#shownVersion ? changedAt : undefined;
  }

  #refresh(): MaybePromise<void> {
    const { subscriber } = this;
    if (subscriber.ended) return;
    const admission = subscriber.whenAdmitted();
    if (admission) return admission.then(() => this.#refresh());

    const version = this.#wantedVersion ?? this.#versionToShow() ?? 0;
    // A joiner does not wait for the throttle.
    const throttle = this.#shownVersion === undefined ? 0 : (subscriber.options.throttle ?? 0);
    const trigger = this.#schedule.triggerFor(version, throttle, this);
    if (trigger === undefined) {
      this.#isRefreshing = false;
      return;
    }
    this.#wantedVersion = undefined;
    return andThen(deliver(subscriber, trigger, this), (outcome) => {
      if (outcome === 'interrupted') this.#shownVersion = undefined;
      this.#isRefreshing = false;
      this.wake();
    });
  }

  /** The last result was dropped from the outbox, so the client needs the present one whether or not it differs. */
  #resend(): void {
    this.#sentDigest = undefined;
    this.#shownVersion = undefined;
    this.wake();
  }
}

function digestOf(payload: Payload): string {
  const digest = digests.get(payload) ?? createHash('sha256').update(payload.json).digest('base64');
  digests.set(payload, digest);
  return digest;
}
