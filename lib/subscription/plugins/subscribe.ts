import type { ExecutionArgs, ExecutionResult } from 'graphql';
import type { SubscribeResult } from '../../api/plugins.js';
import { denial } from '../../auth/authorizer.js';
import type { Operation } from '../../pipeline/operation.js';
import type { Pipeline } from '../../pipeline/pipeline.js';
import { argsOf, checkArgs, workOf } from '../../pipeline/plugins/args.js';
import { type Hook, runChain } from '../../pipeline/plugins/chain.js';
import { checkResult, toFailure, toGraphQLErrors } from '../../pipeline/plugins/results.js';
import type { Request } from '../../pipeline/request.js';
import type { Scope } from '../../pipeline/scope.js';
import { variablesOf } from '../../pipeline/variables.js';
import { ignore, type MaybePromise } from '../../support/maybe-promise.js';
import { keysOf } from '../subscribe-state.js';
import { Relay, Results } from './relay.js';

/** A subscription that has passed its checks and has its source, but has not started. */
export interface Opening {
  start(relay?: Relay): void;
  discard(): void;
}

export interface Openers {
  /** Checks the root field's rules, and calls its `subscribe` resolver. */
  open(rootValue: unknown): MaybePromise<Opening>;
  /** For plugins that answer without the resolver. */
  openWithoutSource(): Opening;
}

/** One admission of a subscription, inside the plugins' `subscribe` hooks. */
export class PluginSubscribe {
  readonly #results = new Results();
  #state: 'unopened' | 'opened' | 'answered' = 'unopened';
  #opening: Opening | undefined;

  /** The scope's context must be ready. */
  constructor(
    private readonly pipeline: Pipeline,
    private readonly operation: Operation,
    private readonly request: Request,
    private readonly scope: Scope,
    private readonly openers: Openers,
  ) {}

  /** Starts the subscription, or rejects with why the plugins have refused it. */
  async run(hooks: readonly Hook<SubscribeResult>[]): Promise<void> {
    const { request, scope } = this;
    const args = argsOf(request, scope, this.pipeline.settings.rootValue);
    try {
      this.#answer(await runChain(hooks, args, scope, (given) => this.#next(given)));
    } finally {
      this.#state = 'answered';
      this.#takeOpening()?.discard();
    }
  }

  #answer(answer: SubscribeResult): void {
    const { request, scope } = this;
    if (answer === this.#results && request.isCurrent) return this.#takeOpening()?.start();
    let output = answer as AsyncIterable<ExecutionResult>;
    if (typeof output?.[Symbol.asyncIterator] !== 'function') {
      const result = checkResult(answer, 'subscribe');
      if (result.data == null && result.errors?.length) throw toFailure(result.errors, scope);
      this.#takeOpening()?.discard();
      output = only(result);
    }
    const relay = new Relay(this.#results, output, this.pipeline.settings.logger);
    try {
      if (request.isCurrent) (this.#takeOpening() ?? this.openers.openWithoutSource()).start(relay);
    } finally {
      if (this.operation.relay !== relay) relay.close();
    }
  }

  async #next(args: ExecutionArgs): Promise<SubscribeResult> {
    const { request, scope, operation } = this;
    checkArgs(args, request, scope);
    if (this.#state !== 'unopened')
      throw new TypeError('A plugin\'s "subscribe" may call "next" only once, and before it returns.');
    this.#state = 'opened';
    try {
      await this.#adopt(args);
      if (request.isCurrent && operation.mayDeliver())
        this.#opening = await this.openers.open(args.rootValue);
    } catch (error) {
      return { errors: toGraphQLErrors(error, scope) };
    }
    // The plugins may have answered without waiting for this call.
    if (this.#state !== 'opened') this.#takeOpening()?.discard();
    if (this.#opening === undefined) void this.#results.return();
    return this.#results;
  }

  /** Makes the plugins' document, variables and context the request's, since every event goes by the request. */
  async #adopt(args: ExecutionArgs): Promise<void> {
    const { request, scope, pipeline } = this;
    const work = workOf(args, request, scope);
    const context = scope.context() as object;
    if (work.context !== context)
      for (const key of keysOf(work.context)) Reflect.set(context, key, Reflect.get(work.context, key));
    if (!work.isRewritten) return;

    const checked = request.prepared.validationRules;
    request.variables = variablesOf(work, pipeline.limits);
    request.plan = work.prepared.planFor(request.variables);
    request.prepared = work.prepared;
    request.pluginVariables = work.pluginVariables;
    const unchecked = work.prepared.validationRules.filter((rule) => !checked.includes(rule));
    if (!(await pipeline.runner.allows(unchecked, scope))) throw denial(scope.user);
  }

  #takeOpening(): Opening | undefined {
    const opening = this.#opening;
    this.#opening = undefined;
    return opening;
  }
}

/** The source of a subscription whose results all come from a plugin. */
export function noEvents(): AsyncIterable<never> {
  return { [Symbol.asyncIterator]: () => ({ next: () => new Promise(ignore) }) };
}

async function* only(result: ExecutionResult): AsyncGenerator<ExecutionResult> {
  yield result;
}
