import { OperationTypeNode } from 'graphql';
import type { ExecutionInfo } from '../api/context.js';
import type { PreparedOperation } from '../document/prepared-operation.js';
import { currentContext } from '../support/detached.js';
import { andThen, ignore, type MaybePromise } from '../support/maybe-promise.js';
import type { Settings } from '../settings.js';
import { callAround } from './around.js';
import type { Operation } from './operation.js';
import type { Request } from './request.js';
import type { Runner } from './runner.js';

interface AdmissionTools {
  readonly settings: Pick<Settings, 'context' | 'aroundExecution'>;
  readonly runner: Runner;
}

/**
 * Runs `aroundExecution` and `context` with nothing to execute, and throws or rejects as they do. An application may
 * refuse strangers in either, so a request that ends before execution must pass both before it learns of the schema.
 */
export function checkAdmission(
  request: Request,
  { cancellation }: Operation,
  { settings: { context, aroundExecution }, runner }: AdmissionTools,
): MaybePromise<void> {
  if (!aroundExecution) {
    if (!context) return;
    const scope = request.scope ?? runner.newScope(request, cancellation);
    return andThen(scope.context(), ignore);
  }
  // A context that `requireAuthorization` needed was made outside the wrapper.
  const scope = runner.newScope(request, cancellation);
  const prepared = request.prepared as PreparedOperation | undefined;
  const kind = prepared?.kind ?? OperationTypeNode.QUERY;
  const info: ExecutionInfo = {
    kind: kind === OperationTypeNode.SUBSCRIPTION ? 'subscribe' : kind,
    operationName: prepared?.operation.name?.value,
    base: scope.base(),
    shared: false,
  };
  return callAround(
    (run) => aroundExecution(info, run),
    () => andThen(scope.context(), ignore),
    (work) => runner.inTime(work),
    () => {
      request.failedIn = currentContext();
    },
  );
}
