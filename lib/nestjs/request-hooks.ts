import type { ResolverDecoratorHost } from '@nestjs/graphql';
import { type ExecutionArgs, type ExecutionResult, getOperationAST, type GraphQLError } from 'graphql';
import { ADAPTER, type AdapterPlugin, requestOf } from '../pipeline/plugins/adapter.js';

type Outcome = ExecutionResult | AsyncIterable<ExecutionResult>;

/** Runs the hooks with which instrumentation measures each operation. A subscription's operation is its start. */
export function requestHooksPlugin(host: ResolverDecoratorHost): AdapterPlugin {
  async function measure<T extends Outcome>(
    { contextValue: context, variableValues: variables, document }: Partial<ExecutionArgs>,
    run: () => Promise<T>,
  ): Promise<T> {
    const { source: query, operationName: sentName } = requestOf(context);
    const operationName = sentName ?? (document && getOperationAST(document)?.name?.value);
    const request = { query, operationName, variables, context };
    const state = await host.onRequestStart(request);
    let errors: readonly GraphQLError[] | undefined;
    try {
      const outcome = await run();
      errors = (outcome as ExecutionResult).errors;
      return outcome;
    } catch (error) {
      errors = [error as GraphQLError];
      throw error;
    } finally {
      // Nest logs a rejection, and the response does not wait for this hook.
      void host.onRequestEnd({ ...request, errors, state });
    }
  }
  return {
    execute: measure,
    subscribe: measure,
    [ADAPTER]: {
      async onRequestError(errors, contextValue) {
        const variableValues = requestOf(contextValue).params.variables;
        await measure({ contextValue, variableValues }, async () => ({ errors }));
      },
    },
  };
}
