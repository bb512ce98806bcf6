import { haveSameRights } from '../auth/user.js';
import type { RunningSubscription } from '../pipeline/operation.js';
import type { Request } from '../pipeline/request.js';
import { Cancellation } from '../support/cancellation.js';
import { Alarm } from '../support/deadlines.js';
import { detached } from '../support/detached.js';
import type { Semaphore } from '../support/semaphore.js';
import type { Group } from './sharing/group.js';
import type { SubscriptionSource } from './sources/source.js';
import type { Admission, Subscriber } from './subscriber.js';

/**
 * A running subscription or live query: a source and its subscriber. It has the subscriber admitted again when the
 * user's rights change, or when a key that the last admission depends on is invalidated.
 */
export class Subscription implements RunningSubscription {
  /** The topics of its source; undefined for an iterable that is not the pub/sub's own. */
  topics: readonly string[] | undefined;
  /** The keys that the present admission depends on. */
  keys: Pick<Admission, 'policyKeys' | 'subscribeKeys'> | undefined;
  /** Supplies the `signal` of the `subscribe` call that opened the source. */
  #subscribeCancellation: Cancellation;
  #expiry: Alarm | undefined;

  constructor(
    readonly subscriber: Subscriber,
    readonly source: SubscriptionSource,
    private readonly permits: Semaphore,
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
    if (admission.policyKeys) this.#watchKeys(admission);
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
    if (!request.admitted || ended) return;
    if (request.callerUser !== caller.user) {
      if (request.hasOwnUser || !haveSameRights(request.user, caller.user)) return this.#readmitNewUser();
      request.user = caller.user;
      request.callerUser = caller.user;
    }
    this.#readmitIfStale();
  }

  close(): void {
    this.source.close();
    this.subscriber.close();
    this.#expiry?.cancel();
    this.#subscribeCancellation.cancel();
    this.keys?.policyKeys?.close();
    this.keys?.subscribeKeys?.close();
  }

  #readmitNewUser(): void {
    const retire = this.#renewSignal();
    this.subscriber.pipeline.readmit(this.subscriber.operation);
    retire();
  }

  /** Nothing is sent from this call until the verdict. An admission that is under way looks again when it is done. */
  #readmitIfStale(): void {
    const { keys, subscriber } = this;
    const { operation } = subscriber;
    const isStale = keys?.policyKeys?.isStale || keys?.subscribeKeys?.isStale;
    if (!isStale || !operation.request.admitted || operation.ended) return;
    const runSteps = subscriber.pipeline.suspend(operation);
    const readmit = (): Promise<void> | undefined => {
      if (operation.ended) return undefined;
      const retire = this.#renewSignal();
      const admitted = subscriber.whenAdmitted();
      runSteps();
      retire();
      return admitted;
    };
    // The steps run the application's code, which must not run inside somebody's call of `invalidate`.
    detached(() => setImmediate(() => void this.permits.run(readmit)));
  }

  /** Each admission has a `signal` of its own. Gives the function that aborts the last one's, unless its source needs it. */
  #renewSignal(): () => void {
    const { operation } = this.subscriber;
    const previous = operation.cancellation;
    operation.cancellation = new Cancellation();
    return () => {
      if (previous !== this.#subscribeCancellation) previous.cancel();
    };
  }

  #watchKeys({ policyKeys, subscribeKeys }: Admission): void {
    this.keys?.policyKeys?.close();
    if (subscribeKeys !== this.keys?.subscribeKeys) this.keys?.subscribeKeys?.close();
    this.keys = { policyKeys, subscribeKeys };
    for (const keys of [policyKeys, subscribeKeys]) if (keys) keys.onStale = this.#readmitIfStale.bind(this);
  }

  #watchExpiry({ user, hasOwnUser }: Request): void {
    const { operation } = this.subscriber;
    this.#expiry?.cancel();
    // A socket watches over the expiry of its own user.
    if (user?.expiresAt === undefined || (operation.caller.session && !hasOwnUser)) return;
    this.#expiry = new Alarm(user.expiresAt, () => operation.mayDeliver());
  }
}
