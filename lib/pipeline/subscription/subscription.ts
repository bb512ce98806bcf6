import type { Payload } from '../../../protocol/payload.js';
import { denial } from '../../auth/authorizer.js';
import { haveSameRights } from '../../auth/user.js';
import type { Variables } from '../../execution/graphql-version.js';
import type { Filter, Source } from '../../realtime/source.js';
import type { Slot } from '../../realtime/topic.js';
import { Cancellation } from '../../support/cancellation.js';
import { Alarm } from '../../support/deadlines.js';
import { detached } from '../../support/detached.js';
import { andThen, isThenable, type MaybePromise } from '../../support/maybe-promise.js';
import type { Operation } from '../operation.js';
import type { Request } from '../request.js';
import { runPlan, timeoutError, timeoutPayload } from '../run-plan.js';
import { Scope } from '../scope.js';
import { variablesOf } from '../variables.js';
import type { Group } from './group.js';
import type { RootField } from './root-field.js';

/** Brings a subscription its events, one at a time and in order. */
export interface Feed {
  /** Undefined for an iterable that is not our own. */
  readonly topic: string | undefined;
  reads(source: Source): boolean;
  start(): void;
  close(): void;
}

/** A running subscription: turns each event into a result for its present user, or for that user's group. */
export class Subscription {
  readonly operation: Operation;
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
    public request: Request,
    public root: RootField,
    makeFeed: (subscription: Subscription) => Feed,
  ) {
    this.operation = request.operation;
    this.feed = makeFeed(this);
  }

  /** Goes on under a request that has passed every step. */
  admit(request: Request, root: RootField, filter: Filter | undefined): void {
    const { operation, prepared, variables, user } = request;
    const { pipeline } = operation;
    pipeline.deadlines.stop(operation);
    request.admitted = true;
    request.scope = undefined;
    this.request = request;
    this.root = root;
    this.filter = filter;
    this.#variablesCanChange = Object.values(variables.values).some((value) => Object(value) === value);

    const left = this.#group;
    this.#group = pipeline.groups.join(request, root.field.definition, this.feed.topic);
    left?.leave(this);
    const policies = [...prepared.validationRules, ...(this.#group ? root.rules : [])].some(
      (rule) => rule.policy,
    );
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
    else operation.pipeline.admit(operation);
  }

  /** The feed will miss nothing from here on. */
  goLive(): void {
    this.#live = true;
    this.operation.pipeline.counters.subscriptions++;
    this.operation.onLive();
  }

  close(): void {
    if (this.#live) this.operation.pipeline.counters.subscriptions--;
    this.feed.close();
    this.#group?.leave(this);
    this.#expiry?.cancel();
    this.#cancellation.cancel();
  }

  newScope(): Scope {
    const { pipeline, caller } = this.operation;
    return new Scope(pipeline.settings, caller, this.request, this.#cancellation);
  }

  variables(): Variables {
    return this.#variablesCanChange ? variablesOf(this.request) : this.request.variables;
  }

  /** Says whether a result was sent. What it throws or rejects with must end the subscription. */
  deliver(event: unknown, slot: Slot | undefined, cursor: string | undefined): MaybePromise<boolean> {
    const { operation, request } = this;
    if (operation.request !== request) return this.#deliverOnceAdmitted(event, slot, cursor);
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
      operation.pipeline.counters.deliveries++;
      operation.sendEvent(payload, cursor);
    }
    payload.release();
    return true;
  }

  #askThenExecute(event: unknown, slot: Slot | undefined): MaybePromise<Payload | undefined> {
    const { request } = this;
    const { pipeline } = this.operation;
    const scope = this.newScope();
    let wanted = this.#ask(scope, event);
    if (isThenable(wanted))
      wanted = pipeline.deadlines.race(wanted, () => Promise.reject(timeoutError(pipeline)));
    // Under rights that changed meanwhile, the event is asked about again.
    return andThen(wanted, (yes) =>
      yes && request.isCurrent ? this.#execute(event, slot, scope) : undefined,
    );
  }

  /** The filter and the policies that are never shared. */
  #ask(scope: Scope, event: unknown): MaybePromise<boolean> {
    const { filter, root, request } = this;
    const passed = andThen(scope.context(), (context) => (filter ? filter(event, context) : true));
    return andThen(passed, (verdict) => {
      if (verdict !== true) return false;
      return andThen(this.operation.pipeline.allows(request.prepared.validationRules, scope), (valid) => {
        if (!valid) throw denial(scope.user);
        return andThen(root.allows(scope, this.variables(), event), (allowed) => {
          scope.rootAllowed = allowed;
          return true;
        });
      });
    });
  }

  #execute(
    event: unknown,
    slot: Slot | undefined,
    scope: Scope | undefined,
  ): MaybePromise<Payload | undefined> {
    const group = scope?.rootAllowed === false ? undefined : this.#group;
    const shared = slot && group?.payloadFor(this, event, slot, scope?.rootAllowed);
    if (isThenable(shared)) return this.#executeUnless(shared, event, scope);
    return shared ?? this.#executeAlone(event, scope);
  }

  #executeUnless(
    shared: PromiseLike<Payload | undefined>,
    event: unknown,
    scope: Scope | undefined,
  ): PromiseLike<Payload | undefined> {
    const { request } = this;
    return shared.then(
      (payload) => payload ?? (request.isCurrent ? this.#executeAlone(event, scope) : undefined),
    );
  }

  #executeAlone(event: unknown, scope = this.newScope()): MaybePromise<Payload> {
    const result = runPlan(this.request, scope, this.variables(), event);
    return isThenable(result) ? this.bound(result, scope) : result;
  }

  /** An event that takes too long gives an error as its result, and the next one follows. */
  bound(result: PromiseLike<Payload>, scope: Scope): Promise<Payload> {
    const { pipeline } = this.operation;
    return pipeline.deadlines.race(result, () => {
      if (scope.cancellation === this.#cancellation) this.#cancellation = new Cancellation();
      scope.abandon(timeoutError(pipeline));
      return timeoutPayload(this.request);
    });
  }
}
