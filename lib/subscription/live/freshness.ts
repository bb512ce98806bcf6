import { tick } from '../../pubsub/clock.js';
import type { Watcher } from './dependencies.js';
import type { LiveSchedule } from './schedule.js';
import { type Change, later, NO_CHANGE } from './trigger.js';

/** The result that the client has, or is about to be sent. Times are by the logical clock. */
export interface Shown {
  /** When its execution began. */
  readonly version: number;
  /** When its delivery to this subscriber began. The subscriber's own keys count from here. */
  readonly deliveredAt: number;
  /** The group's schedule, if the result was the group's. */
  readonly sharedBy: LiveSchedule | undefined;
}

/** What the next result must show. */
export interface Wanted extends Change {
  /** The group's result is still good, and only what is this subscriber's own has to be done again. */
  readonly isOwnOnly?: boolean;
}

/** Tells whether one subscriber's live result is out of date, and why. */
export class Freshness {
  /** Undefined until the client has a result under its present rights. */
  shown: Shown | undefined;
  /** Watches the keys that are the subscriber's alone, and paces a subscriber that has no group. */
  ownSchedule: LiveSchedule | undefined;
  /** New rights, or the answer to a mutation: what no earlier execution can serve. */
  #needsExecution = NO_CHANGE;
  /** What only this subscriber's own policies and `@perViewer` fields have to be asked again for. */
  #needsOwnPart = NO_CHANGE;

  constructor(
    private readonly topics: { readonly lastChange: Change },
    private readonly watcher: Watcher,
  ) {}

  /** The latest change that concerns the whole result. */
  get commonChange(): Change {
    const change = later(this.#needsExecution, this.topics.lastChange);
    return later(change, this.shown?.sharedBy?.dependencies.lastChange);
  }

  /** The latest change that concerns this subscriber alone. */
  get ownChange(): Change {
    return later(this.#needsOwnPart, this.ownSchedule?.dependencies.lastChange);
  }

  /** When any `@perViewer` value may last have changed. An event or a poll does not say what it has changed. */
  get allValuesStaleAt(): number {
    const polledAt = this.shown?.sharedBy?.dependencies.polledAt ?? 0;
    return Math.max(this.ownChange.at, this.topics.lastChange.at, polledAt);
  }

  show(shown: Shown | undefined): void {
    if (this.shown?.sharedBy !== shown?.sharedBy) this.shown?.sharedBy?.forget(this.watcher);
    shown?.sharedBy?.dependencies.watchers.add(this.watcher);
    this.shown = shown;
  }

  requireExecution(change: Change): void {
    this.#needsExecution = later(this.#needsExecution, change);
  }

  requireOwnPart(change: Change): void {
    this.#needsOwnPart = later(this.#needsOwnPart, change);
  }

  /**
   * Undefined if the client's result is current. `schedule` is the one that a new subscriber would join. Plugins may
   * refuse by now what they allowed earlier, so under them a new subscriber takes no result from before it came.
   */
  wanted(schedule: LiveSchedule, runsInPlugins: boolean): Wanted | undefined {
    const { shown, commonChange, ownChange } = this;
    if (shown === undefined) {
      const takesLatest = schedule.suitsJoiner && !runsInPlugins;
      const at = takesLatest ? later(commonChange, schedule.dependencies.lastChange).at : tick();
      return { at, cause: 'start' };
    }
    if (commonChange.at > shown.version) return commonChange;
    if (ownChange.at <= shown.deliveredAt) return undefined;
    if (shown.sharedBy === undefined) return ownChange;
    return { at: shown.version, cause: ownChange.cause, key: ownChange.key, isOwnOnly: true };
  }
}
