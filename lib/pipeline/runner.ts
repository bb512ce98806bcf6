import type { GraphQLError, GraphQLFormattedError } from 'graphql';
import { Payload } from '../../protocol/payload.js';
import type { ExecutionInfo } from '../api/context.js';
import { type Authorizer, hasRole } from '../auth/authorizer.js';
import type { Rule } from '../auth/rules.js';
import { Budget } from '../execution/budget.js';
import { execute, executeThen, toPayload } from '../execution/execute.js';
import { Execution } from '../execution/execution.js';
import type { Variables } from '../execution/graphql-version.js';
import { executeIncrementally } from '../execution/incremental/execute-incrementally.js';
import type { Plan } from '../execution/plan.js';
import type { Settings } from '../settings.js';
import type { Cancellation } from '../support/cancellation.js';
import type { Deadlines } from '../support/deadlines.js';
import { currentContext } from '../support/detached.js';
import { codedError } from '../support/error-codes.js';
import { andThen, isThenable, type MaybePromise } from '../support/maybe-promise.js';
import { callAround } from './around.js';
import type { ErrorFormatter } from './errors.js';
import { PartAuthorizer } from './part-authorizer.js';
import type { Request } from './request.js';
import { Scope, type ScopeOptions } from './scope.js';

const MAX_KEPT_ERRORS = 100;

interface Asker {
  answer(payload: Payload): MaybePromise<void>;
  fail(error: unknown): void;
}

/** Runs the application's part of an operation: its context, its policies and its resolvers. */
export class Runner {
  readonly #timeout: number;
  readonly #budget: Budget;
  readonly #scopeOptions: ScopeOptions;

  constructor(
    private readonly settings: Pick<
      Settings,
      'context' | 'aroundExecution' | 'limits' | 'authenticate' | 'endpointRules' | 'live'
    >,
    private readonly authorizer: Authorizer,
    private readonly errors: ErrorFormatter,
    private readonly deadlines: Deadlines,
  ) {
    const { context, aroundExecution, authenticate, endpointRules, limits, live } = settings;
    const userIsFree = !authenticate && endpointRules.length === 0 && !authorizer.guardsAnything;
    this.#scopeOptions = { context, aroundExecution, live, userIsFree, formatter: errors };
    this.#timeout = limits.executionTimeout;
    this.#budget = new Budget(limits);
  }

  newScope(request: Request, cancellation: Cancellation, onRead?: (what: string) => void): Scope {
    return new Scope(this.#scopeOptions, request.caller, request, cancellation, onRead);
  }

  /** For rules whose policies get only the user and the context. That is made only if a policy will see it. */
  allows(rules: readonly Rule[], scope: Scope): MaybePromise<boolean> {
    const { user } = scope;
    if (!rules.every((rule) => hasRole(rule, user))) return false;
    if (!rules.some((rule) => rule.policy)) return true;
    return andThen(scope.context(), (context) => this.authorizer.allows(rules, user, { context }));
  }

  /** Executes a request's plan once. Throws or rejects only if its context cannot be made. */
  run(request: Request, scope: Scope, variables: Variables, rootValue: unknown): MaybePromise<Payload> {
    const context = scope.context();
    if (isThenable(context)) return this.#runAfter(context, request, scope, variables, rootValue);
    const { holesToFill } = scope;
    const x = this.newExecution(scope, holesToFill?.plan ?? request.plan, variables, rootValue, context);
    if (request.plan.format) return this.#runFirstPart(x, request, scope);
    return execute(x, () => this.#payloadOf(x, scope), holesToFill?.holes);
  }

  newExecution(
    scope: Scope,
    plan: Plan,
    variables: Variables,
    rootValue: unknown,
    context: unknown,
  ): Execution {
    const x = new Execution(plan, variables, rootValue, context, scope.cancellation, this.#budget);
    x.pacer = scope.pacer;
    x.recorder = scope.recorder;
    x.holeWriter = scope.holeWriter;
    if (scope.isShared) x.awaited = new Set();
    scope.execution = x;
    return x;
  }

  /** As `run`, for a whole result and a context that is ready. Each promise less counts for a small query. */
  runFor(asker: Asker, request: Request, scope: Scope, rootValue: unknown): void {
    const x = new Execution(
      request.plan,
      request.variables,
      rootValue,
      scope.context(),
      scope.cancellation,
      this.#budget,
    );
    scope.execution = x;
    executeThen(x, () => {
      try {
        const sent = asker.answer(this.#payloadOf(x, scope));
        if (isThenable(sent)) sent.then(undefined, (error: unknown) => asker.fail(error));
      } catch (error) {
        asker.fail(error);
      }
    });
  }

  /** Whether `around` would do more than call its action. */
  wraps(scope: Scope): boolean {
    return this.settings.aroundExecution !== undefined && !scope.wrapped;
  }

  /** Runs all that is done with one scope inside `aroundExecution`. */
  around<T>(
    kind: ExecutionInfo['kind'],
    request: Request,
    scope: Scope,
    action: () => MaybePromise<T>,
  ): MaybePromise<T> {
    if (!this.wraps(scope)) return action();
    scope.wrapped = true;
    const info = {
      kind,
      operationName: request.prepared.operation.name?.value,
      base: scope.base(),
      shared: scope.isShared,
    };
    return callAround(
      (run) => this.settings.aroundExecution!(info, run),
      action,
      (work) => this.inTime(work),
      () => (request.failedIn = currentContext()),
    );
  }

  /** Rejects if the work outlasts `executionTimeout`. */
  inTime<T>(work: MaybePromise<T>): MaybePromise<T> {
    return isThenable(work) ? this.deadlines.race(work, () => Promise.reject(this.timeoutError())) : work;
  }

  timeoutError(): GraphQLError {
    return codedError(
      'EXECUTION_TIMEOUT',
      `Execution took longer than limits.executionTimeout (${this.#timeout} ms) allows.`,
    );
  }

  /** The result of an execution that began and was given up. */
  timeoutPayload(scope: Scope): Payload {
    scope.errors = this.errors.format([this.timeoutError()], scope);
    const payload = Payload.of({ errors: scope.errors, data: null });
    payload.hasUnexpectedError = true;
    return payload;
  }

  #payloadOf(x: Execution, scope: Scope): Payload {
    scope.errors = x.errors && this.errors.format(x.errors, scope);
    const payload = toPayload(x, scope.errors);
    payload.hasUnexpectedError = scope.hadUnexpectedError;
    return payload;
  }

  #runFirstPart(x: Execution, request: Request, scope: Scope): MaybePromise<Payload> {
    const format = (errors: readonly unknown[]): GraphQLFormattedError[] => {
      const formatted = this.errors.format(errors, scope);
      // Diagnostics get a sample, since a stream can fail without end.
      scope.errors = [...(scope.errors ?? []), ...formatted].slice(0, MAX_KEPT_ERRORS);
      return formatted;
    };
    // Only a socket's user can change while an operation runs.
    const followsSocket = request.caller.session !== undefined && !request.hasOwnUser;
    const parts = followsSocket ? new PartAuthorizer(this.authorizer, request, scope) : undefined;
    scope.follower = parts;
    return andThen(executeIncrementally(x, format, parts?.admit), ({ payload, later }) => {
      scope.later = later;
      return payload;
    });
  }

  async #runAfter(context: PromiseLike<unknown>, ...args: Parameters<Runner['run']>): Promise<Payload> {
    await context;
    const [, scope] = args;
    return scope.abandoned ? this.timeoutPayload(scope) : this.run(...args);
  }
}
