import type { Payload } from '../../../protocol/payload.js';
import { now, tick } from '../../pubsub/clock.js';
import { Trigger } from '../../pubsub/trigger.js';
import { setBoundedTimeout } from '../../support/deadlines.js';
import { detached } from '../../support/detached.js';
import type { MaybePromise } from '../../support/maybe-promise.js';
import { RetryTimer } from '../../support/retry-timer.js';
import type { Group } from '../sharing/group.js';
import type { CachedResult, LiveResultCache } from './live-result-cache.js';

export interface Watcher {
  wake(): void;
}

/** One execution of a live field, for a group or for one subscriber. */
export class LiveTrigger extends Trigger implements CachedResult {
  /** The result shows every change up to this time of the logical clock. Until it starts, it will show them all. */
  version = Infinity;
  /** The throttle counts from here. */
  startedAt = -Infinity;
  hasErrors = false;
  isSuperseded = false;

  constructor(private readonly results: LiveResultCache) {
    super('change');
  }

  override get isShared(): boolean {
    return true;
  }

  run(execute: () => MaybePromise<Payload>): MaybePromise<Payload> {
    if (this.version !== Infinity) return execute();
    this.version = now();
    const result = execute();
    // Only now, or the time that a compile takes before the first resolver would come off the next wait.
    this.startedAt = performance.now();
    return result;
  }

  evict(): void {
    this.clearCache();
  }

  protected override charge(bytes: number): void {
    if (!this.isSuperseded) this.results.keep(this, bytes);
  }
}

/** Says when a live field may execute for a group, or for a lone subscriber: one at a time, and under its throttle. */
export class LiveSchedule {
  /** When the latest result went out of date for a reason other than a topic's event, by the logical clock. */
  changedAt = 0;
  /** The subscribers that show a result of this schedule. */
  readonly watchers = new Set<Watcher>();
  #latest: LiveTrigger | undefined;
  /** The subscribers that wait for the running execution or for the throttle. */
  readonly #waiting = new Set<Watcher>();
  #throttleTimer: { readonly dueAt: number; readonly timer: NodeJS.Timeout } | undefined;
  readonly #retry = new RetryTimer(() => this.invalidate());
  #recordedVersion = -1;

  constructor(
    private readonly results: LiveResultCache,
    private readonly group: Group | undefined,
  ) {}

  /** False if the latest result has errors, which may have passed by now. */
  get suitsJoiner(): boolean {
    return this.#latest?.hasErrors !== true;
  }

  /** A trigger that shows every change up to `version`. If none may start yet, `waiter` is woken when one may. */
  triggerFor(version: number, throttle: number, waiter: Watcher): LiveTrigger | undefined {
    const latest = this.#latest;
    if (latest === undefined) return this.#begin();
    if (latest.version >= version) return latest;

    const running = this.group?.whenExecuted(latest);
    const dueAt = latest.startedAt + throttle;
    if (!running && dueAt <= performance.now()) return this.#begin();
    this.#waiting.add(waiter);
    if (running) void running.then(this.#wakeWaiting);
    else this.#wakeAt(dueAt);
    return undefined;
  }

  /** Takes note of a result, once however many members report it. One that failed unexpectedly is tried again. */
  record(trigger: LiveTrigger, payload: Payload): void {
    if (trigger.version <= this.#recordedVersion) return;
    this.#recordedVersion = trigger.version;
    if (trigger === this.#latest) trigger.hasErrors = payload.hasErrors;
    if (payload.hasUnexpectedError) this.#retry.schedule();
    else this.#retry.reset();
  }

  invalidate(): void {
    this.changedAt = tick();
    for (const watcher of this.watchers) watcher.wake();
  }

  close(): void {
    this.#supersede();
    this.#retry.cancel();
    clearTimeout(this.#throttleTimer?.timer);
  }

  #begin(): LiveTrigger {
    this.#supersede();
    this.#latest = new LiveTrigger(this.results);
    // The new execution serves those who wait too, as when a joiner has started it ahead of the throttle.
    queueMicrotask(this.#wakeWaiting);
    return this.#latest;
  }

  #supersede(): void {
    if (this.#latest === undefined) return;
    this.#latest.isSuperseded = true;
    this.results.release(this.#latest);
  }

  #wakeAt(dueAt: number): void {
    if (this.#throttleTimer && this.#throttleTimer.dueAt <= dueAt) return;
    clearTimeout(this.#throttleTimer?.timer);
    const timer = detached(() => setBoundedTimeout(this.#wakeWaiting, dueAt - performance.now()));
    this.#throttleTimer = { dueAt, timer };
  }

  readonly #wakeWaiting = (): void => {
    const waiting = [...this.#waiting];
    this.#waiting.clear();
    clearTimeout(this.#throttleTimer?.timer);
    this.#throttleTimer = undefined;
    for (const waiter of waiting) waiter.wake();
  };
}

/** The schedules of a server's groups. */
export class LiveSchedules {
  readonly #byGroup = new WeakMap<Group, LiveSchedule>();

  constructor(private readonly results: LiveResultCache) {}

  ofGroup(group: Group): LiveSchedule {
    const schedule = this.#byGroup.get(group) ?? new LiveSchedule(this.results, group);
    this.#byGroup.set(group, schedule);
    return schedule;
  }

  /** For one subscriber, who must close it. */
  create(): LiveSchedule {
    return new LiveSchedule(this.results, undefined);
  }

  closeGroup(group: Group): void {
    this.#byGroup.get(group)?.close();
  }
}
