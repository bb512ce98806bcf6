import type { Payload } from '../../protocol/payload.js';
import type { User } from '../auth/user.js';
import type { Variables } from '../execution/graphql-version.js';
import type { Request } from '../pipeline/request.js';
import type { Runner } from '../pipeline/runner.js';
import type { Scope } from '../pipeline/scope.js';
import { variablesOf } from '../pipeline/variables.js';
import type { Occasion } from '../pubsub/trigger.js';
import type { Filter } from '../pubsub/source.js';
import type { Settings } from '../settings.js';
import { Cancellation } from '../support/cancellation.js';
import type { Deadlines } from '../support/deadlines.js';
import { detached } from '../support/detached.js';
import { andThen, isThenable, type MaybePromise } from '../support/maybe-promise.js';
import type { Group, Member } from './sharing/group.js';
import { Inquiry } from './sharing/viewer-checks.js';
import type { RootField } from './root-field.js';

export interface ExecutorTools {
  readonly limits: Settings['limits'];
  readonly runner: Runner;
  readonly deadlines: Deadlines;
}

/** Turns events into results for one subscriber under its present rights: alone, or with its group. */
export abstract class EventExecutor<Tools extends ExecutorTools> implements Member {
  group: Group | undefined;
  /** A policy must be asked for this subscriber alone before each event is executed. */
  protected asksPolicies = false;
  /** Behind the signal of each event, until one times out. */
  protected cancellation = new Cancellation();
  #variablesCanChange = false;

  /** `request` is the one that was admitted last. */
  constructor(
    protected readonly tools: Tools,
    public request: Request,
    protected root: RootField,
  ) {}

  abstract get ended(): boolean;

  get user(): User | null {
    return this.request.user;
  }

  newScope(cancellation = this.cancellation, onRead?: (what: string) => void): Scope {
    return this.tools.runner.newScope(this.request, cancellation, onRead);
  }

  call<T>(action: () => MaybePromise<T>): MaybePromise<T> {
    return this.tools.runner.inTime(detached(action));
  }

  withContext<T>(use: (context: unknown) => MaybePromise<T>): MaybePromise<T> {
    const scope = this.newScope();
    return this.call(() =>
      this.tools.runner.around('event', this.request, scope, () => andThen(scope.context(), use)),
    );
  }

  run(event: unknown, scope: Scope): MaybePromise<Payload> {
    const { request } = this;
    const { runner } = this.tools;
    const result = runner.wraps(scope)
      ? runner.around('event', request, scope, () => runner.run(request, scope, this.#variables(), event))
      : runner.run(request, scope, this.#variables(), event);
    return isThenable(result) ? this.#bound(result, scope) : result;
  }

  protected goOnUnder(request: Request, root: RootField, group: Group | undefined): void {
    const left = this.group;
    this.request = request;
    this.root = root;
    this.group = group;
    left?.leave(this);
    this.#variablesCanChange = Object.values(request.variables.values).some(
      (value) => Object(value) === value,
    );
    this.asksPolicies =
      request.prepared.validationRules.some((rule) => rule.policy) || (!!group && root.hasPolicy);
  }

  /** Undefined if the filter rejects it, or if the rights changed meanwhile. Must start in a clean async context. */
  protected resultFor(occasion: Occasion, filter: Filter | undefined): MaybePromise<Payload | undefined> {
    const group = occasion.ledger && this.group;
    if (!filter && !this.asksPolicies) return this.#execute(occasion, group, undefined);
    const scope = this.newScope();
    return this.tools.runner.around('event', this.request, scope, () =>
      this.#askFirst(occasion, filter, group, scope),
    );
  }

  #askFirst(
    occasion: Occasion,
    filter: Filter | undefined,
    group: Group | undefined,
    scope: Scope,
  ): MaybePromise<Payload | undefined> {
    const { request, root } = this;
    const { runner } = this.tools;
    const inquiry = new Inquiry(scope, occasion, group !== undefined);
    group?.beforeAsking(occasion);
    const askPolicies = (): MaybePromise<boolean> =>
      inquiry.policies(runner, request.prepared.validationRules, root, () => this.#variables());
    const wanted = andThen(
      inquiry.filter(filter),
      (yes) => yes && detached(askPolicies, inquiry.asyncContext),
    );
    return andThen(runner.inTime(wanted), (yes) => {
      if (!yes || !request.isCurrent) return undefined;
      const { noted, asyncContext } = inquiry;
      if (noted) group!.warn(`a write to ${noted}`);
      const alone = noted !== undefined || scope.rootAllowed === false;
      return detached(() => this.#execute(occasion, alone ? undefined : group, scope), asyncContext);
    });
  }

  #execute(
    occasion: Occasion,
    group: Group | undefined,
    scope: Scope | undefined,
  ): MaybePromise<Payload | undefined> {
    const shared = group?.payloadFor(this, occasion, scope?.rootAllowed);
    if (isThenable(shared)) return this.#executeUnless(shared, occasion, scope);
    return shared ?? this.run(occasion.event, scope ?? this.newScope());
  }

  #executeUnless(
    shared: PromiseLike<Payload | undefined>,
    { event }: Occasion,
    scope: Scope | undefined,
  ): PromiseLike<Payload | undefined> {
    const { request } = this;
    return shared.then(
      (payload) => payload ?? (request.isCurrent ? this.run(event, scope ?? this.newScope()) : undefined),
    );
  }

  #variables(): Variables {
    return this.#variablesCanChange ? variablesOf(this.request, this.tools.limits) : this.request.variables;
  }

  /** An event that takes too long gives an error as its result, and the next one follows. */
  #bound(result: PromiseLike<Payload>, scope: Scope): Promise<Payload> {
    const { deadlines, runner } = this.tools;
    return deadlines.race(result, () => {
      if (scope.cancellation === this.cancellation) this.cancellation = new Cancellation();
      scope.abandon(runner.timeoutError());
      return runner.timeoutPayload(scope);
    });
  }
}
