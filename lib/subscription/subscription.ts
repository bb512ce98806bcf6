import type { Payload } from '../../protocol/payload.js';
import type { Limits } from '../api/options.js';
import { haveSameRights, type User } from '../auth/user.js';
import type { Variables } from '../execution/graphql-version.js';
import type { Operation, RunningSubscription } from '../pipeline/operation.js';
import type { Counters } from '../pipeline/pipeline.js';
import type { Request } from '../pipeline/request.js';
import type { Runner } from '../pipeline/runner.js';
import type { Scope } from '../pipeline/scope.js';
import { variablesOf } from '../pipeline/variables.js';
import type { Filter } from '../realtime/source.js';
import type { Slot } from '../realtime/topic.js';
import { Cancellation } from '../support/cancellation.js';
import { Alarm, type Deadlines } from '../support/deadlines.js';
import { detached } from '../support/detached.js';
import { andThen, isThenable, type MaybePromise } from '../support/maybe-promise.js';
import type { Feed, Subscriber } from './feed.js';
import type { Group, Member } from './group.js';
import type { Groups } from './groups.js';
import { Inquiry } from './inquiry.js';
import type { RootField } from './root-field.js';

export interface SubscriptionTools {
  readonly limits: Limits;
  readonly runner: Runner;
  readonly deadlines: Deadlines;
  readonly counters: Counters;
  readonly groups: Groups;
  /** Takes the operation through the pipeline again, as its caller's present user. */
  readmit(operation: Operation): void;
}

/** A running subscription: turns each event into a result for its present user, or for that user's group. */
export class Subscription implements RunningSubscription, Subscriber, Member {
  readonly feed: Feed;
  filter: Filter | undefined;
  #group: Group | undefined;
  /** Something must be asked for this subscriber alone before each event is executed. */
  #asksFirst = false;
  #variablesCanChange = false;
  /** Behind the signal of each event, until one times out. */
  #cancellation = new Cancellation();
  #expiry: Alarm | undefined;
  /** Lets an event go on that had to wait for a new request to be admitted. */
  #proceed: (() => void) | undefined;
  #live = false;

  /** `request` is the one that was admitted last. */
  constructor(
    private readonly tools: SubscriptionTools,
    readonly operation: Operation,
    public request: Request,
    public root: RootField,
    makeFeed: (subscription: Subscription) => Feed,
  ) {
    this.feed = makeFeed(this);
  }

  get user(): User | null {
    return this.request.user;
  }

  get ended(): boolean {
    return this.operation.ended;
  }

  /** Goes on under a request that has passed every step. */
  admit(request: Request, root: RootField, filter: Filter | undefined): void {
    const { prepared, variables, user } = request;
    const { operation, tools } = this;
    tools.deadlines.stop(operation);
    request.admitted = true;
    request.scope = undefined;
    this.request = request;
    this.root = root;
    this.filter = filter;
    this.#variablesCanChange = Object.values(variables.values).some((value) => Object(value) === value);

    const left = this.#group;
    this.#group = tools.groups.join(request, root.field.definition, this.feed.topic);
    left?.leave(this);
    const policies =
      prepared.validationRules.some((rule) => rule.policy) || (!!this.#group && root.hasPolicy);
    this.#asksFirst = policies || filter !== undefined;

    this.#expiry?.cancel();
    // A socket watches over its own user.
    if (user?.expiresAt !== undefined && (request.hasOwnUser || !operation.caller.session)) {
      this.#expiry = new Alarm(user.expiresAt, () => operation.mayDeliver());
    }
    this.#proceed?.();
    this.followCaller();
  }

  start(): void {
    if (!this.operation.ended) detached(() => this.feed.start());
  }

  /** Takes up the caller's present user: at once if the rights are the same, or else by a new admission. */
  followCaller(): void {
    const { operation } = this;
    const { request, caller } = operation;
    if (!request.admitted || request.callerUser === caller.user || operation.ended) return;
    if (!request.hasOwnUser && haveSameRights(request.user, caller.user))
      request.user = request.callerUser = caller.user;
    else this.tools.readmit(operation);
  }

  goLive(): void {
    this.#live = true;
    this.tools.counters.subscriptions++;
    this.operation.onLive();
  }

  close(): void {
    if (this.#live) this.tools.counters.subscriptions--;
    this.feed.close();
    this.#group?.leave(this);
    this.#expiry?.cancel();
    this.#cancellation.cancel();
  }

  fail(error: unknown): void {
    this.operation.fail(this.root.locate(error));
  }

  newScope(cancellation = this.#cancellation, onRead?: (what: string) => void): Scope {
    return this.tools.runner.newScope(this.request, cancellation, onRead);
  }

  newContext(): MaybePromise<unknown> {
    return this.newScope().context();
  }

  variables(): Variables {
    return this.#variablesCanChange ? variablesOf(this.request, this.tools.limits) : this.request.variables;
  }

  deliver(event: unknown, slot: Slot | undefined, cursor: string | undefined): MaybePromise<boolean> {
    const { operation, request } = this;
    if (operation.request !== request) return this.#deliverOnceAdmitted(event, slot, cursor);
    // The usual way through a fan-out runs none of the application's code, so it needs no context of its own.
    const known =
      slot && !this.#asksFirst && !operation.presents ? this.#group?.known(this, slot) : undefined;
    return known ? this.#send(known, cursor) : detached(() => this.#work(event, slot, cursor));
  }

  #work(event: unknown, slot: Slot | undefined, cursor: string | undefined): MaybePromise<boolean> {
    const { operation, request } = this;
    const result = this.#asksFirst
      ? this.#askThenExecute(event, slot)
      : this.#execute(event, slot, undefined);
    const shown = isThenable(result)
      ? this.#presentLater(result, request)
      : result && operation.present(result);
    if (isThenable(shown)) return this.#sendLater(shown, request, event, slot, cursor);
    // A filter or a policy may itself have changed the user, and its answer then counts for nothing.
    if (shown === undefined && this.#hasMovedOn(request)) return this.deliver(event, slot, cursor);
    return this.#send(shown, cursor);
  }

  async #deliverOnceAdmitted(...args: Parameters<Subscription['deliver']>): Promise<boolean> {
    await new Promise<void>((resolve) => (this.#proceed = resolve));
    return !this.operation.ended && this.deliver(...args);
  }

  #hasMovedOn(request: Request): boolean {
    return this.operation.request !== request && !this.operation.ended;
  }

  #presentLater(
    result: PromiseLike<Payload | undefined>,
    request: Request,
  ): PromiseLike<Payload | undefined> {
    return result.then((payload) =>
      payload && request.isCurrent ? this.operation.present(payload) : undefined,
    );
  }

  #sendLater(
    shown: PromiseLike<Payload | undefined>,
    request: Request,
    ...args: Parameters<Subscription['deliver']>
  ): PromiseLike<boolean> {
    return shown.then((payload) => {
      // What was made under rights that have changed since is made again.
      if (this.#hasMovedOn(request)) return this.deliver(...args);
      return this.#send(payload, args[2]);
    });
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

  #askThenExecute(event: unknown, slot: Slot | undefined): MaybePromise<Payload | undefined> {
    const { request, root } = this;
    const { runner } = this.tools;
    const group = slot && this.#group;
    const inquiry = new Inquiry(this.newScope(), event, group !== undefined);
    group?.beforeAsking(slot!);
    const askPolicies = (): MaybePromise<boolean> =>
      inquiry.policies(runner, request.prepared.validationRules, root, () => this.variables());
    const wanted = andThen(
      inquiry.filter(this.filter),
      (yes) => yes && detached(askPolicies, inquiry.asyncContext),
    );
    // Under rights that changed meanwhile, the event is asked about again.
    return andThen(runner.inTime(wanted), (yes) => {
      if (!yes || !request.isCurrent) return undefined;
      const { noted, scope, asyncContext } = inquiry;
      if (noted) group!.warn(`a write to ${noted}`);
      const alone = noted !== undefined || scope.rootAllowed === false;
      return detached(() => this.#execute(event, alone ? undefined : slot, scope), asyncContext);
    });
  }

  #execute(
    event: unknown,
    slot: Slot | undefined,
    scope: Scope | undefined,
  ): MaybePromise<Payload | undefined> {
    const shared = slot && this.#group?.payloadFor(this, slot, scope?.rootAllowed);
    if (isThenable(shared)) return this.#executeUnless(shared, event, scope);
    return shared ?? this.run(event, scope);
  }

  #executeUnless(
    shared: PromiseLike<Payload | undefined>,
    event: unknown,
    scope: Scope | undefined,
  ): PromiseLike<Payload | undefined> {
    const { request } = this;
    return shared.then((payload) => payload ?? (request.isCurrent ? this.run(event, scope) : undefined));
  }

  run(event: unknown, scope = this.newScope()): MaybePromise<Payload> {
    const result = this.tools.runner.run(this.request, scope, this.variables(), event);
    return isThenable(result) ? this.#bound(result, scope) : result;
  }

  /** An event that takes too long gives an error as its result, and the next one follows. */
  #bound(result: PromiseLike<Payload>, scope: Scope): Promise<Payload> {
    const { deadlines, runner } = this.tools;
    return deadlines.race(result, () => {
      if (scope.cancellation === this.#cancellation) this.#cancellation = new Cancellation();
      scope.abandon(runner.timeoutError());
      return runner.timeoutPayload(scope);
    });
  }
}
