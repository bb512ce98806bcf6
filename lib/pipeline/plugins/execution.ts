import type { ExecutionArgs, ExecutionResult } from 'graphql';
import type { Payload } from '../../../protocol/payload.js';
import { denial } from '../../auth/authorizer.js';
import { execute, toPayload as toBytes } from '../../execution/execute.js';
import type { Execution } from '../../execution/execution.js';
import { codedError } from '../../support/error-codes.js';
import { isThenable, type MaybePromise } from '../../support/maybe-promise.js';
import { statusOf } from '../errors.js';
import type { Operation } from '../operation.js';
import type { Request } from '../request.js';
import type { Runner } from '../runner.js';
import type { Scope } from '../scope.js';
import { variablesOf } from '../variables.js';
import { argsOf, type ArgsSettings, checkArgs, type Work, workOf } from './args.js';
import { type Hook, runChain } from './chain.js';
import { hasData, resultOfData } from './result-bytes.js';
import { checkResult, toGraphQLErrors, toPayload } from './results.js';

export interface ExecutionTools {
  readonly settings: ArgsSettings;
  readonly runner: Runner;
  linger(work: PromiseLike<unknown>, onLate?: () => void): void;
}

/** The pipeline's `execute` step, for a query or a mutation on a server with these hooks. */
export async function executeInPlugins(
  tools: ExecutionTools,
  operation: Operation,
  scope: Scope,
  hooks: readonly Hook<ExecutionResult>[],
): Promise<void> {
  const { request } = operation;
  // The user may have been removed while a plugin waited.
  function mayStart(): boolean {
    if (operation.mutating) return true;
    if (!operation.mayDeliver()) return false;
    if (request.prepared.kind === 'mutation') operation.beginMutation();
    return true;
  }
  request.result = await new PluginExecution(tools, request, scope, mayStart).run(hooks);
}

/** One query, one mutation or one execution of a live query, inside the plugins' `execute` hooks. */
export class PluginExecution {
  /** The executions that wait for a resolver, each with the function that settles its `next`. */
  readonly #running = new Map<Execution, (result: ExecutionResult) => void>();
  #calls = 0;
  #hasExecuted = false;
  #isAnswered = false;

  /** The scope's context must be ready. `mayStart` is asked just before the resolvers run. */
  constructor(
    private readonly tools: ExecutionTools,
    private readonly request: Request,
    private readonly scope: Scope,
    private readonly mayStart: () => boolean = () => true,
  ) {}

  /** Rejects as a hook does. */
  async run(hooks: readonly Hook<ExecutionResult>[]): Promise<Payload> {
    const { request, scope, tools } = this;
    const unfinished = new Set<Promise<unknown>>();
    const next = (args: ExecutionArgs): MaybePromise<ExecutionResult> => {
      const result = this.#next(args);
      if (!isThenable(result)) return result;
      const tracked = Promise.resolve(result).finally(() => unfinished.delete(tracked));
      unfinished.add(tracked);
      return tracked;
    };
    scope.onAbandon = this.#abandon.bind(this);
    try {
      const result = await runChain(hooks, argsOf(request, scope, tools.settings.rootValue), scope, next);
      return this.#toPayload(checkResult(result, 'execute'));
    } finally {
      this.#isAnswered = true;
      // A cache may answer at once and refresh itself afterwards. That work still has a time-out.
      for (const work of unfinished) tools.linger(work, () => this.#abandon());
    }
  }

  #toPayload(result: ExecutionResult): Payload {
    const { scope } = this;
    const payload = toPayload(result, scope);
    // Without an execution there are no keys, so nothing could tell a live query that its result has changed.
    payload.isFinal = !this.#hasExecuted;
    if (!hasData(result) && scope.errors) scope.status = statusOf(scope.errors);
    return payload;
  }

  #next(args: ExecutionArgs): MaybePromise<ExecutionResult> {
    const { request, scope } = this;
    checkArgs(args, request, scope);
    if (this.#isAnswered || scope.abandoned) return this.#stopped();
    try {
      const work = workOf(args, request, scope);
      if (!work.isRewritten) return this.#execute(work);
      return this.#authorizeAndExecute(work).catch((error: unknown) => this.#refusal(error));
    } catch (error) {
      return this.#refusal(error);
    }
  }

  /** What was checked for the client's document and variables does not hold for a plugin's. */
  async #authorizeAndExecute(work: Work): Promise<ExecutionResult> {
    const { request, scope, tools } = this;
    const { survey, validationRules } = work.prepared;
    scope.isAdmitted = false;
    scope.rootVerdicts = undefined;
    // A group's members have the same roles only as far as the client's document asks for roles.
    const addedRules = survey.rules.filter((rule) => !request.prepared.survey.rules.includes(rule));
    if (addedRules.length > 0) scope.noteRead('a field with @authorize that a plugin has added');
    const unchecked = validationRules.filter((rule) => addedRules.includes(rule));
    if (!(await tools.runner.allows(unchecked, scope))) throw denial(scope.user);
    return scope.abandoned ? this.#stopped() : this.#execute(work);
  }

  #execute(work: Work): MaybePromise<ExecutionResult> {
    const { request, scope, tools } = this;
    const isLive = request.plan.isLive;
    // Resolvers may change the objects among the variables, so those that were coerced already serve once.
    const isFirst = ++this.#calls === 1 && !isLive;
    const variables =
      isFirst && !work.isRewritten ? request.variables : variablesOf(work, tools.settings.limits);
    const plan = isLive ? work.prepared.livePlanFor(variables) : work.prepared.planFor(variables);
    if (!this.mayStart()) return this.#stopped();
    const x = tools.runner.newExecution(scope, plan, variables, work.rootValue, work.context);
    const result = execute(x, () => this.#resultOf(x));
    if (!isThenable(result)) return result;
    return new Promise((resolve, reject) => {
      this.#running.set(x, resolve);
      result.then(resolve, reject);
      // A resolver of the first pass may have ended the operation.
      if (scope.abandoned) this.#abandon();
    });
  }

  #resultOf(x: Execution): ExecutionResult {
    this.#running.delete(x);
    this.#hasExecuted = true;
    const errors = x.errors?.flatMap((error) => toGraphQLErrors(error, this.scope));
    const result = resultOfData(toBytes(x, undefined));
    if (errors) result.errors = errors;
    return result;
  }

  #refusal(error: unknown): ExecutionResult {
    return { errors: toGraphQLErrors(error, this.scope) };
  }

  /** An abandoned execution never completes, but the plugins around it must finish what they began. */
  #abandon(): void {
    for (const [x, settle] of this.#running) {
      x.abandon();
      settle(this.#stopped());
    }
    this.#running.clear();
  }

  #stopped(): ExecutionResult {
    const error = codedError('EXECUTION_TIMEOUT', 'The operation has timed out, or has ended.');
    return { errors: [error], data: null };
  }
}
