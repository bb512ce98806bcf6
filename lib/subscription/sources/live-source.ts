import type { Payload } from '../../../protocol/payload.js';
import { KeyRecorder, orMemberKey } from '../../execution/key-recorder.js';
import type { Scope } from '../../pipeline/scope.js';
import { tick } from '../../pubsub/clock.js';
import type { PubSubSource } from '../../pubsub/source.js';
import type { TopicReaders } from '../../pubsub/topic-readers.js';
import type { KeySet } from '../../support/keys.js';
import { andThen, attempt, type MaybePromise } from '../../support/maybe-promise.js';
import { type SlicedTask, Slices } from '../../support/slices.js';
import { deliver } from '../delivery/deliver.js';
import type { DeliveryOptions } from '../delivery/delivery.js';
import { union } from '../live/dependencies.js';
import { recorderOf, runLive } from '../live/execution.js';
import { Freshness, type Wanted } from '../live/freshness.js';
import { LiveOutput } from '../live/output.js';
import { LivePresence } from '../live/presence.js';
import { type GroupSchedules, LiveSchedule } from '../live/schedule.js';
import { TopicChanges } from '../live/topic-changes.js';
import { type LiveTrigger, NO_CHANGE } from '../live/trigger.js';
import { LiveViewerFields } from '../live/viewer-fields.js';
import { type OrderedSource, WriteOrder } from '../live/write-order.js';
import type { Subscriber } from '../subscriber.js';
import type { SubscriptionSource } from './source.js';

/** Partial fills only add keys. Once a member has this many more than twice its last whole set, it fills all again. */
const SPARE_KEYS = 64;

/** The changes of one turn cause one execution, and thousands of subscribers take several turns. */
const refreshes = new Slices(setImmediate);

type State =
  | { readonly kind: 'current' }
  /** The result is out of date, and the schedule will wake the source. What is wanted stays put, so nobody starves. */
  | { readonly kind: 'waiting'; readonly wanted: Wanted }
  /** The source waits for its slice, its client or its admission. */
  | { readonly kind: 'queued'; wanted: Wanted | undefined }
  | {
      readonly kind: 'delivering';
      readonly wanted: Wanted;
      readonly startedAt: number;
      recorder?: KeyRecorder | undefined;
    };

const CURRENT: State = { kind: 'current' };

/** Executes a live query or field again whenever its result is out of date, and sends each result that differs. */
export class LiveSource implements SubscriptionSource, SlicedTask, DeliveryOptions, OrderedSource {
  readonly freshness: Freshness;
  readonly output: LiveOutput;
  hasHoles = false;
  readonly #topics: TopicChanges;
  readonly #writeOrder: WriteOrder | undefined;
  #viewerFields: LiveViewerFields | undefined;
  /** Set once the subscriber has had a presence source. */
  #presence: LivePresence | undefined;
  #state: State = CURRENT;
  #lastDeliveryAt = -Infinity;
  #keysOfWholeFill = 0;

  constructor(
    private readonly subscriber: Subscriber,
    readers: TopicReaders,
    private readonly wantsCursor: boolean,
    private readonly schedules: GroupSchedules,
  ) {
    const { operation } = subscriber;
    const { ownWrites } = operation.caller;
    operation.paced = true;
    operation.sendsPatches = operation.params.extensions?.patches === true;
    operation.resend = this.#resend.bind(this);
    this.#topics = new TopicChanges(subscriber, readers, this);
    this.freshness = new Freshness(this.#topics, this);
    this.output = new LiveOutput(operation.sendsPatches ? schedules.runtime.revisions : undefined);
    this.#writeOrder = ownWrites && new WriteOrder(ownWrites, subscriber, this);
  }

  get isPending(): boolean {
    return this.#state.kind !== 'current';
  }

  start(): void {
    this.#followPresence();
    this.#topics.start();
  }

  /** A live field has no place in its topics to lose, so the topics may differ. */
  canFollow(next: PubSubSource): boolean {
    return next.options.kind === 'live';
  }

  follow(next: PubSubSource): void {
    this.freshness.requireExecution({ at: tick(), cause: 'start' });
    this.#forgetResult();
    if (this.#state.kind === 'waiting') this.#state = CURRENT;
    if (this.#state.kind === 'queued') this.#state.wanted = undefined;
    this.#topics.follow(next);
    this.#followPresence();
    this.wake();
  }

  close(): void {
    this.#presence?.close();
    this.#topics.close();
    this.#forgetResult();
    this.#schedule.forget(this);
    this.freshness.ownSchedule?.close();
    this.output.reset();
    this.#writeOrder?.close();
    this.#viewerFields?.close();
  }

  /** Something may have put the client's result out of date. */
  wake(): void {
    const { subscriber } = this;
    const state = this.#state;
    if (state.kind === 'queued' || state.kind === 'delivering') return;
    if (subscriber.ended || this.#topics.state === 'joining') return;
    if (this.#topics.state === 'completed') return subscriber.operation.complete();
    if (this.#presence?.isJoining) return;
    if (!subscriber.isLive) this.#goLive();
    const wanted = state.kind === 'waiting' ? state.wanted : this.#wanted();
    if (wanted === undefined) return;
    this.#state = { kind: 'queued', wanted };
    refreshes.add(this);
  }

  preload(): number {
    const own = Number(!this.freshness.shown) + Number(this.output.mustSend) + this.#topics.lastChange.at;
    return own + this.subscriber.preload();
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

  viewerFields(): LiveViewerFields {
    const { operation } = this.subscriber;
    this.#viewerFields ??= new LiveViewerFields({
      runtime: this.schedules.runtime,
      schedule: () => this.#schedule,
      allStaleAt: () => this.freshness.allValuesStaleAt,
      sendsTemplate: () => operation.sendsPatches && !operation.presents,
    });
    return this.#viewerFields;
  }

  prepareScope(scope: Scope): void {
    const { queries } = this.schedules.runtime;
    const { operation, options } = this.subscriber;
    if (!queries && !operation.sendsPatches && !options.presence) return;
    scope.recorder ??= new KeyRecorder(options.presence ? orMemberKey(queries?.keyOf) : queries?.keyOf);
  }

  wrapExecution(
    execute: () => MaybePromise<Payload>,
    trigger: LiveTrigger,
    scope: Scope,
  ): MaybePromise<Payload> {
    const change = this.#state.kind === 'delivering' ? this.#state.wanted : NO_CHANGE;
    return runLive(this.schedules.runtime, { subscriber: this.subscriber, trigger, scope, change, execute });
  }

  /** Watches what the result depends on. `ownScope` is that of this subscriber's policies and `@perViewer` fields. */
  onExecuted(result: Payload, trigger: LiveTrigger, ownScope?: Scope): void {
    const state = this.#state;
    if (state.kind !== 'delivering') return;
    const { group } = this.subscriber;
    const fields = this.#viewerFields?.filled && this.#viewerFields;
    const executed = fields?.filled?.payload ?? result;
    const sharedBy = group && trigger.cached(group) === executed ? this.schedules.of(group) : undefined;
    const keys = recorderOf(executed)?.keys;
    const ownKeys = ownScope?.recorder?.keys === keys ? undefined : ownScope?.recorder?.keys;
    ownScope?.recorder?.seal();
    state.recorder = recorderOf(executed);
    this.hasHoles = fields !== undefined && sharedBy !== undefined;
    this.freshness.show({ version: trigger.version, deliveredAt: state.startedAt, sharedBy });

    if (sharedBy === undefined) {
      const hasFailed = executed.hasUnexpectedError || fields?.hasFailed === true;
      this.#viewerFields?.invalidate();
      this.#own.dependencies.update(state.startedAt, union(keys, ownKeys), hasFailed);
      return;
    }
    trigger.hasErrors = executed.hasErrors;
    // A plugin's own answer has no keys, and the members who do not get it still depend on theirs.
    if (executed.isFinal) return;
    // So do those who are not sent a joiner's result, which an error may have cut short.
    const keepsKeys = trigger.hasErrors && state.wanted.cause === 'start';
    const watched = keepsKeys ? union(sharedBy.dependencies.keys, keys) : keys;
    sharedBy.dependencies.update(trigger.version, watched, executed.hasUnexpectedError);
    this.#watchOwnPart(state.startedAt, ownKeys, fields);
  }

  beforeSend(result: Payload, trigger: LiveTrigger): Payload | undefined {
    const state = this.#state;
    const isInOrder =
      state.kind === 'delivering' && this.#writeOrder?.admits(trigger.version, state.startedAt) !== false;
    if (isInOrder)
      return this.output.messageFor(result, this.#viewerFields?.values, () => state.recorder?.itemKeys());
    result.release();
    return undefined;
  }

  /** Decides when this subscriber's executions may start. */
  get #schedule(): LiveSchedule {
    const { group } = this.subscriber;
    return group ? this.schedules.of(group) : this.#own;
  }

  get #own(): LiveSchedule {
    const schedule = this.freshness.ownSchedule ?? new LiveSchedule(this.schedules.runtime);
    this.freshness.ownSchedule = schedule;
    schedule.dependencies.watchers.add(this);
    return schedule;
  }

  #wanted(): Wanted | undefined {
    return this.freshness.wanted(this.#schedule, this.subscriber.request.prepared.runsInPlugins);
  }

  #followPresence(): void {
    if (this.subscriber.options.presence)
      this.#presence ??= new LivePresence(this.subscriber, this.#topics, this.freshness, this);
    this.#presence?.follow();
  }

  #goLive(): void {
    this.subscriber.goLive();
    if (this.wantsCursor) this.subscriber.operation.sendCursor(null, true);
  }

  #watchOwnPart(since: number, keys: KeySet | undefined, fields: LiveViewerFields | undefined): void {
    if (!keys?.size && !fields?.hasFailed && this.freshness.ownSchedule === undefined) return;
    const { dependencies } = this.#own;
    const isPartial = fields !== undefined && !fields.fillsAll;
    dependencies.update(since, keys, fields?.hasFailed === true, isPartial);
    if (!isPartial) this.#keysOfWholeFill = dependencies.keyCount;
    else if (dependencies.keyCount > 2 * this.#keysOfWholeFill + SPARE_KEYS) fields.invalidate();
  }

  #refresh(): MaybePromise<void> {
    const { subscriber } = this;
    if (subscriber.ended || this.#state.kind !== 'queued') return;
    const admission = subscriber.whenAdmitted();
    if (admission) return admission.then(() => this.#refresh());
    if (this.#presence?.isJoining) {
      this.#state = CURRENT;
      return this.wake();
    }

    const wanted = this.#state.wanted ?? this.#wanted() ?? NO_CHANGE;
    const trigger = this.#triggerFor(wanted);
    if (trigger === undefined) {
      this.#state = { kind: 'waiting', wanted };
      return;
    }
    this.#presence?.setParentOf(trigger);
    this.#state = { kind: 'delivering', wanted, startedAt: tick() };
    this.#lastDeliveryAt = performance.now();
    return andThen(deliver(subscriber, trigger, this), (outcome) => {
      if (outcome === 'interrupted') this.#forgetResult();
      if (this.#viewerFields) this.#viewerFields.filled = undefined;
      this.#state = CURRENT;
      this.wake();
    });
  }

  /** Undefined if the subscriber has to wait. It is woken then. */
  #triggerFor(wanted: Wanted): LiveTrigger | undefined {
    const { throttle = 0, throttlesJoiners } = this.subscriber.options;
    // The group's throttle counts executions, so it does not hold back what needs none.
    if (wanted.isOwnOnly && !this.#own.isDue(this.#lastDeliveryAt + throttle, this)) return undefined;
    const version = this.#writeOrder?.leastVersion(wanted.at) ?? wanted.at;
    const skipsThrottle = this.freshness.shown === undefined && !throttlesJoiners;
    return this.#schedule.triggerFor(version, skipsThrottle ? 0 : throttle, this);
  }

  #forgetResult(): void {
    this.freshness.show(undefined);
    this.#viewerFields?.invalidate();
  }

  /** The last result was dropped from the outbox, so the client needs the present one whole. */
  #resend(): void {
    this.output.reset();
    this.freshness.requireOwnPart({ at: tick(), cause: 'retry' });
    this.wake();
  }
}
