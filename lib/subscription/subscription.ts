import { haveSameRights } from '../auth/user.js';
import type { RunningSubscription } from '../pipeline/operation.js';
import type { Request } from '../pipeline/request.js';
import { Cancellation } from '../support/cancellation.js';
import { Alarm } from '../support/deadlines.js';
import type { Group } from './sharing/group.js';
import type { SubscriptionSource } from './sources/source.js';
import type { Admission, Subscriber } from './subscriber.js';

/** A running subscription: a source and its subscriber. It has the subscriber admitted again when its rights change. */
export class Subscription implements RunningSubscription {
  /** The topics of its source; undefined for an iterable that is not the pub/sub's own. */
  topics: readonly string[] | undefined;
  /** Supplies the `signal` of the `subscribe` call that opened the source. */
  #subscribeCancellation: Cancellation;
  #expiry: Alarm | undefined;

  constructor(
    readonly subscriber: Subscriber,
    readonly source: SubscriptionSource,
  ) {
    this.#subscribeCancellation = subscriber.operation.cancellation;
  }

  /** Goes on under a request that has passed every step. `followCaller` must follow. */
  admit(admission: Admission, group: Group | undefined): void {
    const { subscriber } = this;
    const { request } = admission;
    subscriber.pipeline.deadlines.stop(subscriber.operation);
    request.admitted = true;
    request.scope = undefined;
    subscriber.admit(admission, group);
    this.#watchExpiry(request);
  }

  /** A later call of `subscribe` has taken the place of the last one, whose `signal` now aborts. */
  retireLastSubscribe(): void {
    const retired = this.#subscribeCancellation;
    this.#subscribeCancellation = this.subscriber.operation.cancellation;
    retired.cancel();
  }

  /** Takes up the caller's present user: at once if the rights are the same, or else by a new admission. */
  followCaller(): void {
    const { request, caller, ended } = this.subscriber.operation;
    if (!request.admitted || request.callerUser === caller.user || ended) return;
    if (request.hasOwnUser || !haveSameRights(request.user, caller.user)) return this.#readmit();
    request.user = caller.user;
    request.callerUser = caller.user;
  }

  close(): void {
    this.source.close();
    this.subscriber.close();
    this.#expiry?.cancel();
    this.#subscribeCancellation.cancel();
  }

  /** Each admission has a `signal` of its own. */
  #readmit(): void {
    const { operation, pipeline } = this.subscriber;
    const previous = operation.cancellation;
    operation.cancellation = new Cancellation();
    pipeline.readmit(operation);
    if (previous !== this.#subscribeCancellation) previous.cancel();
  }

  #watchExpiry({ user, hasOwnUser }: Request): void {
    const { operation } = this.subscriber;
    this.#expiry?.cancel();
    // A socket watches over the expiry of its own user.
    if (user?.expiresAt === undefined || (operation.caller.session && !hasOwnUser)) return;
    this.#expiry = new Alarm(user.expiresAt, () => operation.mayDeliver());
  }
}
