import type { GraphQLError } from 'graphql';
import { Payload } from '../../protocol/payload.js';
import { execute, toPayload } from '../execution/execute.js';
import { Execution } from '../execution/execution.js';
import type { Variables } from '../execution/graphql-version.js';
import { codedError } from '../support/error-codes.js';
import { isThenable, type MaybePromise } from '../support/maybe-promise.js';
import type { Pipeline } from './pipeline.js';
import type { Request } from './request.js';
import type { Scope } from './scope.js';

/** Executes a request's plan once. Throws or rejects only if its context cannot be made. */
export function runPlan(
  request: Request,
  scope: Scope,
  variables: Variables,
  rootValue: unknown,
): MaybePromise<Payload> {
  const context = scope.context();
  if (isThenable(context)) return runAfter(context, request, scope, variables, rootValue);
  const x = (scope.execution = new Execution(
    request.plan,
    variables,
    rootValue,
    context,
    scope.cancellation,
  ));
  return execute(x, () => finish(request, x));
}

async function runAfter(
  context: PromiseLike<unknown>,
  ...args: Parameters<typeof runPlan>
): Promise<Payload> {
  await context;
  const [request, scope] = args;
  return scope.abandoned ? timeoutPayload(request) : runPlan(...args);
}

function finish({ operation }: Request, x: Execution): Payload {
  const errors = x.errors && operation.pipeline.errors.format(x.errors);
  if (errors && operation.trace && !operation.subscription) operation.trace.message.errors = errors;
  return toPayload(x, errors);
}

export function timeoutError({ settings }: Pipeline): GraphQLError {
  const limit = settings.limits.executionTimeout;
  return codedError(
    'EXECUTION_TIMEOUT',
    `Execution took longer than limits.executionTimeout (${limit} ms) allows.`,
  );
}

/** The result of an execution that began and was given up. */
export function timeoutPayload({ operation }: Request): Payload {
  const errors = operation.pipeline.errors.format([timeoutError(operation.pipeline)]);
  if (operation.trace && !operation.subscription) operation.trace.message.errors = errors;
  return Payload.of({ errors, data: null });
}
