import type { Payload } from '../../../protocol/payload.js';
import { KeyRecorder } from '../../execution/key-recorder.js';
import type { WriteReader } from '../../pipeline/own-writes.js';
import type { Scope } from '../../pipeline/scope.js';
import { tick } from '../../pubsub/clock.js';
import type { PubSubSource } from '../../pubsub/source.js';
import type { TopicReaders } from '../../pubsub/topic-readers.js';
import { andThen, attempt, type MaybePromise } from '../../support/maybe-promise.js';
import { type SlicedTask, Slices } from '../../support/slices.js';
import { deliver } from '../delivery/deliver.js';
import type { DeliveryOptions } from '../delivery/delivery.js';
import { union } from '../live/dependencies.js';
import { recorderOf, runLive } from '../live/execution.js';
import { LiveOutput } from '../live/output.js';
import { type GroupSchedules, LiveSchedule } from '../live/schedule.js';
import { Starvation } from '../live/starvation.js';
import { TopicChanges } from '../live/topic-changes.js';
import { type Change, later, type LiveTrigger, NO_CHANGE } from '../live/trigger.js';
import type { Subscriber } from '../subscriber.js';
import type { SubscriptionSource } from './source.js';

/** The changes of one turn cause one execution, and thousands of subscribers take several turns. */
const refreshes = new Slices(setImmediate);

/** The result that the client has, or is about to be sent. Times are by the logical clock. */
interface Shown {
  /** When its execution began. */
  readonly version: number;
  /** When its delivery to this subscriber began. The subscriber's own keys count from here. */
  readonly deliveredAt: number;
  /** The group's schedule, if the result was the group's. */
  readonly sharedBy: LiveSchedule | undefined;
}

/** Executes a live query or field again whenever its result is out of date, and sends each result that differs. */
export class LiveSource implements SubscriptionSource, SlicedTask, DeliveryOptions, WriteReader {
  readonly #topics: TopicChanges;
  readonly #output: LiveOutput;
  /** Undefined until the client has a result under its present rights. */
  #shown: Shown | undefined;
  /** New rights, or the answer to a mutation: what no earlier execution can serve. */
  #ownChange = NO_CHANGE;
  /** What the next result must show. It stays put while that is awaited, so steady changes starve nobody. */
  #wanted: Change | undefined;
  /** The refresh that is under way, from when it has its trigger. */
  #delivery: { readonly change: Change; readonly startedAt: number; recorder?: KeyRecorder } | undefined;
  #isRefreshing = false;
  #lastDeliveryAt = -Infinity;
  /** Paces a subscriber that has no group, and watches the keys that are the subscriber's alone. */
  #ownSchedule: LiveSchedule | undefined;
  #starvation: Starvation | undefined;

  constructor(
    private readonly subscriber: Subscriber,
    readers: TopicReaders,
    private readonly wantsCursor: boolean,
    private readonly schedules: GroupSchedules,
  ) {
    const { operation } = subscriber;
    this.#topics = new TopicChanges(subscriber, readers, this);
    operation.paced = true;
    operation.sendsPatches = operation.params.extensions?.patches === true;
    operation.resend = () => this.#resend();
    operation.caller.ownWrites?.readers.add(this);
    this.#output = new LiveOutput(operation.sendsPatches ? schedules.runtime.revisions : undefined);
  }

  start(): void {
    this.#topics.start();
  }

  /** A live field has no place in its topics to lose, so the topics may differ. */
  canFollow(next: PubSubSource): boolean {
    return next.options.kind === 'live';
  }

  follow(next: PubSubSource): void {
    this.#ownChange = { at: tick(), cause: 'start' };
    this.#wanted = undefined;
    this.#show(undefined);
    this.#topics.follow(next);
    this.wake();
  }

  close(): void {
    this.#topics.close();
    this.#show(undefined);
    this.#schedule.forget(this);
    this.#ownSchedule?.close();
    this.#output.reset();
    this.#endStarvation();
    this.subscriber.operation.caller.ownWrites?.readers.delete(this);
  }

  /** Something may have put the client's result out of date. */
  wake(): void {
    const { subscriber } = this;
    if (subscriber.ended || this.#isRefreshing || this.#topics.state === 'joining') return;
    if (this.#topics.state === 'completed') return subscriber.operation.complete();
    if (!subscriber.isLive) this.#goLive();
    this.#wanted ??= this.#changeToShow();
    if (this.#wanted === undefined) return;
    this.#isRefreshing = true;
    refreshes.add(this);
  }

  /** Refreshes the client's result, once the client has read the last one. */
  work(): true {
    const { subscriber } = this;
    void attempt(
      () => andThen(subscriber.operation.whenCaughtUp(), () => this.#refresh()),
      (error) => subscriber.fail(error),
    );
    return true;
  }

  prepareScope(scope: Scope): void {
    const { queries } = this.schedules.runtime;
    if (queries || this.subscriber.operation.sendsPatches) scope.recorder ??= new KeyRecorder(queries?.keyOf);
  }

  wrapExecution(
    execute: () => MaybePromise<Payload>,
    trigger: LiveTrigger,
    scope: Scope,
  ): MaybePromise<Payload> {
    const change = this.#delivery?.change ?? NO_CHANGE;
    return runLive(this.schedules.runtime, { subscriber: this.subscriber, trigger, scope, change, execute });
  }

  /** Watches what the result depends on. `ownScope` is the one that this subscriber's policies saw. */
  onExecuted(result: Payload, trigger: LiveTrigger, ownScope?: Scope): void {
    const { group } = this.subscriber;
    const deliveredAt = this.#delivery?.startedAt ?? 0;
    const recorder = recorderOf(result);
    const ownKeys = ownScope?.recorder === recorder ? undefined : ownScope?.recorder?.keys;
    const sharedBy = group && trigger.cached(group) === result ? this.schedules.of(group) : undefined;
    ownScope?.recorder?.seal();
    if (this.#delivery && recorder) this.#delivery.recorder = recorder;
    this.#show({ version: trigger.version, deliveredAt, sharedBy });
    if (sharedBy === undefined) {
      this.#own.dependencies.update(deliveredAt, union(recorder?.keys, ownKeys), result.hasUnexpectedError);
      return;
    }
    trigger.hasErrors = result.hasErrors;
    sharedBy.dependencies.update(trigger.version, recorder?.keys, result.hasUnexpectedError);
    if (ownKeys?.size || this.#ownSchedule) this.#own.dependencies.update(deliveredAt, ownKeys, false);
  }

  beforeSend(result: Payload, trigger: LiveTrigger): Payload | undefined {
    if (trigger.version < this.#answeredAt) {
      this.#ownChange = { at: this.#answeredAt, cause: 'mutation' };
      result.release();
      return undefined;
    }
    this.#endStarvation();
    return this.#output.messageFor(result, () => this.#delivery?.recorder?.itemKeys());
  }

  /** The client's cache may now hold what the mutation answered, so even an equal result is news to it. */
  onMutationAnswered(startedAt: number): void {
    this.#output.mustSend = true;
    const isPending = this.#isRefreshing || this.#wanted !== undefined;
    if (!isPending && this.#lastChange().at <= startedAt) return;
    this.#starvation ??= new Starvation();
    this.#starvation.countOvertake();
    this.#ownChange = { at: this.#answeredAt, cause: 'mutation' };
    this.wake();
  }

  starvation(): ReturnType<WriteReader['starvation']> {
    // A client that is not reading would only delay its own answers.
    return this.subscriber.operation.isCaughtUp ? this.#starvation?.wait(this.#throttle) : undefined;
  }

  /** Decides when this subscriber's executions may start. */
  get #schedule(): LiveSchedule {
    const { group } = this.subscriber;
    return group ? this.schedules.of(group) : this.#own;
  }

  get #own(): LiveSchedule {
    this.#ownSchedule ??= new LiveSchedule(this.schedules.runtime);
    this.#ownSchedule.dependencies.watchers.add(this);
    return this.#ownSchedule;
  }

  get #throttle(): number {
    return this.subscriber.options.throttle ?? 0;
  }

  get #answeredAt(): number {
    return this.subscriber.operation.caller.ownWrites?.answeredAt ?? 0;
  }

  #goLive(): void {
    this.subscriber.goLive();
    if (this.wantsCursor) this.subscriber.operation.sendCursor(null, true);
  }

  #show(shown: Shown | undefined): void {
    if (this.#shown?.sharedBy !== shown?.sharedBy) this.#shown?.sharedBy?.forget(this);
    shown?.sharedBy?.dependencies.watchers.add(this);
    this.#shown = shown;
  }

  #lastChange(): Change {
    const shared = later(this.#topics.lastChange, this.#shown?.sharedBy?.dependencies.lastChange);
    return later(shared, this.#ownSchedule?.dependencies.lastChange);
  }

  /** Undefined if the client's result is current. */
  #changeToShow(): Change | undefined {
    const shown = this.#shown;
    const change = later(this.#ownChange, this.#topics.lastChange);
    if (shown === undefined) {
      const schedule = this.#schedule;
      const at = schedule.suitsJoiner ? later(change, schedule.dependencies.lastChange).at : tick();
      return { at, cause: 'start' };
    }
    const common = later(change, shown.sharedBy?.dependencies.lastChange);
    if (common.at > shown.version) return common;
    const own = this.#ownSchedule?.dependencies.lastChange ?? NO_CHANGE;
    if (own.at <= shown.deliveredAt) return undefined;
    // The group's result is still good. Only what is this subscriber's own has to be done again.
    return shown.sharedBy ? { ...own, at: shown.version } : own;
  }

  #refresh(): MaybePromise<void> {
    const { subscriber } = this;
    if (subscriber.ended) return;
    const admission = subscriber.whenAdmitted();
    if (admission) return admission.then(() => this.#refresh());

    const change = this.#wanted ?? this.#changeToShow() ?? NO_CHANGE;
    const trigger = this.#triggerFor(Math.max(change.at, this.#answeredAt));
    if (trigger === undefined) {
      this.#isRefreshing = false;
      return;
    }
    this.#wanted = undefined;
    this.#delivery = { change, startedAt: tick() };
    this.#lastDeliveryAt = performance.now();
    return andThen(deliver(subscriber, trigger, this), (outcome) => {
      if (outcome === 'interrupted') this.#show(undefined);
      this.#delivery = undefined;
      this.#isRefreshing = false;
      this.wake();
    });
  }

  /** Undefined if the subscriber has to wait. It is woken then. */
  #triggerFor(version: number): LiveTrigger | undefined {
    const shown = this.#shown;
    const skipsThrottle = shown === undefined && !this.subscriber.options.throttlesJoiners;
    const throttle = skipsThrottle ? 0 : this.#throttle;
    const isRepeat = shown !== undefined && version <= shown.version;
    if (isRepeat && !this.#own.isDue(this.#lastDeliveryAt + throttle, this)) return undefined;
    return this.#schedule.triggerFor(version, throttle, this);
  }

  /** The last result was dropped from the outbox, so the client needs the present one whole. */
  #resend(): void {
    this.#output.reset();
    this.#ownChange = { at: tick(), cause: 'retry' };
    this.wake();
  }

  #endStarvation(): void {
    this.#starvation?.end();
    this.#starvation = undefined;
  }
}
