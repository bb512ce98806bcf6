import type { LeaveCause } from './local-members.js';
import { changedState, type Member } from './member.js';
import type { Membership } from './membership.js';
import type { Tracker } from './tracker.js';

/** What `pubsub.presence` was called with. */
export interface PresenceCall {
  readonly tracker: Tracker;
  readonly topic: string;
  /** Undefined for a subscriber that only watches. */
  readonly key: string | undefined;
  /** As JSON text. */
  readonly state: string;
}

/** One subscriber's part in a presence topic, from when it has been admitted. With a key, it is a member until `end`. */
export class Attendance {
  /** Resolves once the topic's list is known, and has the subscriber's key. Rejects if the topic refuses the key. */
  readonly ready: Promise<void>;
  isReady = false;
  readonly #membership: Membership | undefined;

  /** `started` resolves once the topic's list is known. */
  constructor(
    private call: PresenceCall,
    started: Promise<unknown>,
  ) {
    const { tracker, topic, key, state } = call;
    this.#membership = key === undefined ? undefined : tracker.join(topic, key, state);
    this.ready = Promise.all([started, this.#membership?.joined]).then(() => {
      this.isReady = true;
    });
  }

  get members(): Member[] {
    return this.call.tracker.list(this.call.topic);
  }

  isSameMember({ tracker, topic, key }: PresenceCall): boolean {
    return tracker === this.call.tracker && topic === this.call.topic && key === this.call.key;
  }

  /** Takes up a later call for the same member. Only what differs from the last call is merged, so `setPresence` holds. */
  async update(call: PresenceCall): Promise<void> {
    const changed = changedState(this.call.state, call.state);
    this.call = call;
    if (call.key !== undefined && changed !== undefined)
      await call.tracker.set(call.topic, call.key, changed);
  }

  end(cause: LeaveCause = 'ended'): void {
    this.#membership?.leave(cause);
  }
}
