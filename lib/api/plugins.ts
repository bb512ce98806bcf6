import type { ExecutionArgs, ExecutionResult } from 'graphql';
import type { MaybePromise } from '../support/maybe-promise.js';
import type { BaseContext } from './context.js';

/** The arguments of graphql-js's `execute`. The document is frozen, and the variables are as the client sent them. */
export interface PluginArgs<Context = BaseContext> extends ExecutionArgs {
  contextValue: Context;
}

/** A subscription's results, or one result that says why it has not started. */
export type SubscribeResult = AsyncIterable<ExecutionResult> | ExecutionResult;

/**
 * Wraps operations on every transport, after validation and `requireAuthorization`. `next` takes other `args` if it
 * is given any, and `@authorize` holds inside it. What a hook throws fails the operation.
 */
export interface Plugin<Context = BaseContext> {
  /** Wraps each query and mutation, and each execution of a live query. Errors are masked after the last plugin. */
  execute?(
    args: PluginArgs<Context>,
    next: (args?: ExecutionArgs) => Promise<ExecutionResult>,
  ): MaybePromise<ExecutionResult>;
  /** Wraps a subscription's start, and is called again whenever the subscriber is admitted again. */
  subscribe?(
    args: PluginArgs<Context>,
    next: (args?: ExecutionArgs) => Promise<AsyncIterableIterator<ExecutionResult> | ExecutionResult>,
  ): MaybePromise<SubscribeResult>;
}
