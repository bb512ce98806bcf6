import { setBoundedTimeout } from '../../support/deadlines.js';
import { detached } from '../../support/detached.js';
import type { Group } from '../sharing/group.js';
import { Dependencies, type Watcher } from './dependencies.js';
import { KeptSlots } from './kept-slots.js';
import type { LiveRuntime } from './runtime.js';
import { LiveTrigger } from './trigger.js';

/** Says when a live query may execute for a group, or for a lone subscriber: one at a time, and under its throttle. */
export class LiveSchedule {
  readonly dependencies: Dependencies;
  #slots: KeptSlots | undefined;
  #latest: LiveTrigger | undefined;
  /** The subscribers that wait for the running execution or for the throttle. */
  #waiting: Set<Watcher> | undefined;
  #throttleTimer: { readonly dueAt: number; readonly timer: NodeJS.Timeout } | undefined;

  constructor(
    private readonly runtime: LiveRuntime,
    private readonly group?: Group,
  ) {
    this.dependencies = new Dependencies(runtime);
  }

  get slots(): KeptSlots {
    this.#slots ??= new KeptSlots(this.runtime.results);
    return this.#slots;
  }

  /** False if the latest result has errors, which may have passed by now, or if it is older than `maxAge`. */
  get suitsJoiner(): boolean {
    const latest = this.#latest;
    const maxAge = this.runtime.queries?.maxAge ?? Infinity;
    return latest === undefined || (!latest.hasErrors && performance.now() - latest.startedAt < maxAge);
  }

  /** A trigger that shows every change up to `version`. If none may start yet, `waiter` is woken when one may. */
  triggerFor(version: number, throttle: number, waiter: Watcher): LiveTrigger | undefined {
    const latest = this.#latest;
    if (latest === undefined) return this.#begin();
    if (latest.version >= version) return latest;

    const running = this.group?.whenExecuted(latest);
    if (running === undefined)
      return this.isDue(latest.startedAt + throttle, waiter) ? this.#begin() : undefined;
    this.#addWaiter(waiter);
    void running.then(this.#wakeWaiting);
    return undefined;
  }

  /** Whether the time has come. If it has not, `waiter` is woken when it has. */
  isDue(dueAt: number, waiter: Watcher): boolean {
    const delay = dueAt - performance.now();
    if (delay <= 0) return true;
    this.#addWaiter(waiter);
    if (this.#throttleTimer && this.#throttleTimer.dueAt <= dueAt) return false;
    clearTimeout(this.#throttleTimer?.timer);
    this.#throttleTimer = { dueAt, timer: detached(() => setBoundedTimeout(this.#wakeWaiting, delay)) };
    return false;
  }

  /** A member that has left must not be kept alive until the throttle has passed. */
  forget(waiter: Watcher): void {
    this.#waiting?.delete(waiter);
    this.dependencies.watchers.delete(waiter);
  }

  close(): void {
    this.#supersede();
    this.dependencies.close();
    this.#slots?.close();
    clearTimeout(this.#throttleTimer?.timer);
  }

  #begin(): LiveTrigger {
    this.#supersede();
    this.#latest = new LiveTrigger(this.runtime.results);
    // The new execution serves those who wait too, as when a joiner has started it ahead of the throttle.
    if (this.#waiting) queueMicrotask(this.#wakeWaiting);
    return this.#latest;
  }

  #supersede(): void {
    if (this.#latest === undefined) return;
    this.#latest.isSuperseded = true;
    this.runtime.results.release(this.#latest);
  }

  #addWaiter(waiter: Watcher): void {
    this.#waiting ??= new Set();
    this.#waiting.add(waiter);
  }

  readonly #wakeWaiting = (): void => {
    const waiting = this.#waiting ?? [];
    this.#waiting = undefined;
    clearTimeout(this.#throttleTimer?.timer);
    this.#throttleTimer = undefined;
    for (const waiter of waiting) waiter.wake();
  };
}

/** The schedules of a server's groups. */
export class GroupSchedules {
  readonly #byGroup = new WeakMap<Group, LiveSchedule>();

  constructor(readonly runtime: LiveRuntime) {}

  of(group: Group): LiveSchedule {
    const schedule = this.#byGroup.get(group) ?? new LiveSchedule(this.runtime, group);
    this.#byGroup.set(group, schedule);
    return schedule;
  }

  close(group: Group): void {
    this.#byGroup.get(group)?.close();
  }
}
