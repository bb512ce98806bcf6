import { ignore } from '../../support/maybe-promise.js';
import type { LeaveCause } from './local-members.js';
import { stateTooLarge, topicFull } from './member.js';
import type { Outcome } from './member-table.js';
import type { Change } from './messages.js';
import type { Request } from './outbox.js';
import type { PresenceTopic } from './presence-topic.js';

/** One subscription's part in a member. */
export class Membership implements Request {
  /** Resolves once the topic lists the member, or the membership has ended. Rejects if it was refused. */
  readonly joined: Promise<void>;
  #resolve: () => void = ignore;
  #reject: (error: Error) => void = ignore;
  #state: 'joining' | 'joined' | 'ended' = 'joining';

  constructor(
    private readonly topic: PresenceTopic,
    readonly change: Extract<Change, { op: 'join' }>,
  ) {
    this.joined = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
    topic.request(this);
  }

  leave(cause: LeaveCause = 'ended'): void {
    if (this.#state === 'joined') this.topic.local.remove(this.change.key, cause);
    this.#state = 'ended';
    this.topic.withdraw(this);
    this.#resolve();
  }

  settle(outcome: Outcome): void {
    // If the membership has ended meanwhile, the topic finds a count that is too high, and corrects it.
    if (this.#state === 'ended') return;
    if (outcome !== 'done') return this.fail(outcome === 'full' ? topicFull() : stateTooLarge());
    this.#state = 'joined';
    this.topic.local.add(this.change.key);
    this.#resolve();
  }

  fail(error: Error): void {
    this.#state = 'ended';
    this.#reject(error);
  }
}
