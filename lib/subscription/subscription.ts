import type { Payload } from '../../protocol/payload.js';
import { haveSameRights } from '../auth/user.js';
import type { Operation, RunningSubscription } from '../pipeline/operation.js';
import type { Counters } from '../pipeline/pipeline.js';
import type { Request } from '../pipeline/request.js';
import type { Scope } from '../pipeline/scope.js';
import type { Occasion } from '../pubsub/trigger.js';
import type { Reading } from '../pubsub/source.js';
import { Alarm } from '../support/deadlines.js';
import { detached } from '../support/detached.js';
import { andThen, type Deferred, deferred, isThenable, type MaybePromise } from '../support/maybe-promise.js';
import { EventExecutor, type ExecutorTools } from './subscriber.js';
import type { Feed, Manner, Subscriber } from './sources/source.js';
import type { Groups } from './sharing/groups.js';
import type { RootField } from './root-field.js';

export interface SubscriptionTools extends ExecutorTools {
  readonly counters: Counters;
  readonly groups: Groups;
  /** Takes the operation through the pipeline again, as its caller's present user. */
  readmit(operation: Operation): void;
}

type Delivery = Parameters<Subscriber['deliver']>;

/** A running subscription. It follows its user's rights, and sends nothing that was made under earlier ones. */
export class Subscription
  extends EventExecutor<SubscriptionTools>
  implements RunningSubscription, Subscriber
{
  readonly feed: Feed;
  #expiry: Alarm | undefined;
  /** Settles when a new request has been admitted, for the events that have to wait for that. */
  #admission: Deferred | undefined;
  #live = false;
  /** None of the application's code stands between its group's result and its client. */
  #isPlain = false;

  constructor(
    tools: SubscriptionTools,
    readonly operation: Operation,
    request: Request,
    root: RootField,
    public reading: Reading,
    makeFeed: (subscriber: Subscriber) => Feed,
  ) {
    super(tools, request, root);
    this.feed = makeFeed(this);
  }

  get ended(): boolean {
    return this.operation.ended;
  }

  /** Goes on under a request that has passed every step. `reading` is new if the `subscribe` resolver ran again. */
  admit(request: Request, root: RootField, reading: Reading): void {
    const { operation, tools } = this;
    const { user } = request;
    const rightsChanged = reading !== this.reading;
    tools.deadlines.stop(operation);
    request.admitted = true;
    request.scope = undefined;
    this.reading = reading;
    this.goOnUnder(request, root, tools.groups.join(request, root.field.definition, this.feed.place?.topics));
    this.#isPlain = !reading.filter && !this.asksPolicies && !operation.presents;

    this.#expiry?.cancel();
    // A socket watches over its own user.
    if (user?.expiresAt !== undefined && (request.hasOwnUser || !operation.caller.session)) {
      this.#expiry = new Alarm(user.expiresAt, () => operation.mayDeliver());
    }
    this.#admission?.resolve();
    this.#admission = undefined;
    if (rightsChanged) detached(() => this.feed.rightsChanged());
    this.followCaller();
  }

  start(): void {
    if (!this.ended) detached(() => this.feed.start());
  }

  /** At once if the rights are the same, or else by a new admission. */
  followCaller(): void {
    const { operation } = this;
    const { request, caller } = operation;
    if (!request.admitted || request.callerUser === caller.user || operation.ended) return;
    if (!request.hasOwnUser && haveSameRights(request.user, caller.user))
      request.user = request.callerUser = caller.user;
    else this.tools.readmit(operation);
  }

  preload(): number {
    const { operation } = this;
    return (operation.user?.expiresAt ? 1 : 0) + operation.preload();
  }

  goLive(): void {
    if (this.#live) return;
    this.#live = true;
    this.tools.counters.subscriptions++;
    this.operation.trace?.span?.goLive();
    this.operation.onLive();
  }

  override run(event: unknown, scope: Scope): MaybePromise<Payload> {
    const span = this.operation.trace?.span;
    return span ? span.runEvent(super.run.bind(this, event, scope), scope) : super.run(event, scope);
  }

  close(): void {
    if (this.#live) this.tools.counters.subscriptions--;
    this.feed.close();
    this.group?.leave(this);
    this.#expiry?.cancel();
    this.cancellation.cancel();
    this.#admission?.resolve();
  }

  fail(error: unknown): void {
    this.operation.fail(this.root.locate(error));
  }

  wants(occasion: Occasion): MaybePromise<boolean> {
    const { request, reading } = this;
    if (this.#hasMovedOn(request)) return this.#onceAdmitted(() => this.wants(occasion));
    const { filter } = reading;
    if (!filter) return true;
    const verdict = this.withContext((context) => filter(occasion.event, context, occasion.topic));
    return andThen(verdict, (passed) => (this.#hasMovedOn(request) ? this.wants(occasion) : passed === true));
  }

  deliver(occasion: Occasion, cursor: string | undefined, manner?: Manner): MaybePromise<boolean> {
    const { operation } = this;
    if (operation.request !== this.request) return this.#deliverOnceAdmitted(occasion, cursor, manner);
    // The usual way through a fan-out runs none of the application's code, so it needs no async context of its own.
    const known = this.#isPlain && !manner ? this.group?.known(this, occasion) : undefined;
    return known ? this.#send(known, cursor) : this.#workApart(occasion, cursor, manner);
  }

  #workApart(
    occasion: Occasion,
    cursor: string | undefined,
    manner: Manner | undefined,
  ): MaybePromise<boolean> {
    return detached(() => this.#work(occasion, cursor, manner));
  }

  #work(occasion: Occasion, cursor: string | undefined, manner: Manner | undefined): MaybePromise<boolean> {
    const { request, reading } = this;
    const result = this.resultFor(occasion, manner ? manner.filter(reading) : reading.filter);
    const shown = isThenable(result)
      ? this.#presentLater(result, request, manner)
      : this.#present(result, manner);
    if (isThenable(shown)) return this.#sendLater(shown, request, occasion, cursor, manner);
    // A filter or a policy may itself have changed the user, and its answer then counts for nothing.
    if (shown === undefined && this.#hasMovedOn(request)) return this.deliver(occasion, cursor, manner);
    return this.#send(shown, cursor);
  }

  #deliverOnceAdmitted(...delivery: Delivery): Promise<boolean> {
    return this.#onceAdmitted(() => this.deliver(...delivery));
  }

  async #onceAdmitted(proceed: () => MaybePromise<boolean>): Promise<boolean> {
    if (!this.ended && this.operation.request !== this.request)
      await (this.#admission ??= deferred()).promise;
    return !this.ended && proceed();
  }

  #hasMovedOn(request: Request): boolean {
    return this.operation.request !== request && !this.ended;
  }

  #present(result: Payload | undefined, manner: Manner | undefined): MaybePromise<Payload | undefined> {
    const shaped = result && manner?.shape ? manner.shape(result) : result;
    return shaped && this.operation.present(shaped);
  }

  #presentLater(
    result: PromiseLike<Payload | undefined>,
    request: Request,
    manner: Manner | undefined,
  ): PromiseLike<Payload | undefined> {
    return result.then((payload) => (request.isCurrent ? this.#present(payload, manner) : undefined));
  }

  #sendLater(
    shown: PromiseLike<Payload | undefined>,
    request: Request,
    ...delivery: Delivery
  ): PromiseLike<boolean> {
    // What was made under rights that have changed since is made again.
    return shown.then((payload) =>
      this.#hasMovedOn(request) ? this.deliver(...delivery) : this.#send(payload, delivery[1]),
    );
  }

  #send(payload: Payload | undefined, cursor: string | undefined): boolean {
    const { operation } = this;
    if (payload === undefined) return false;
    if (operation.mayDeliver()) {
      this.tools.counters.deliveries++;
      operation.sendEvent(payload, cursor);
    }
    payload.release();
    return true;
  }
}
