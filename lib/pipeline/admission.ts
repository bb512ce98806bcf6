import { OperationTypeNode } from 'graphql';
import type { ExecutionInfo } from '../api/context.js';
import type { PreparedOperation } from '../document/prepared-operation.js';
import { currentContext } from '../support/detached.js';
import { andThen, type MaybePromise } from '../support/maybe-promise.js';
import type { Settings } from '../settings.js';
import { callAround } from './around.js';
import type { Operation } from './operation.js';
import type { Request } from './request.js';
import type { Runner } from './runner.js';
import type { Scope } from './scope.js';

interface AdmissionTools {
  readonly settings: Pick<Settings, 'context' | 'aroundExecution'>;
  readonly runner: Runner;
}

/**
 * Runs `aroundExecution` and `context` with nothing to execute, and throws or rejects as they do. An application may
 * refuse strangers in either, so a request that ends before execution must pass both before it learns of the schema.
 * `use` is then called with the scope, inside `aroundExecution`.
 */
export function checkAdmission(
  request: Request,
  { cancellation }: Operation,
  { settings: { context, aroundExecution }, runner }: AdmissionTools,
  use?: (scope: Scope) => MaybePromise<void>,
): MaybePromise<void> {
  const enter = (scope: Scope): MaybePromise<void> => andThen(scope.context(), () => use?.(scope));
  if (!aroundExecution) {
    if (!context && !use) return;
    return enter(request.scope ?? runner.newScope(request, cancellation));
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
    () => enter(scope),
    (work) => runner.inTime(work),
    () => {
      request.failedIn = currentContext();
    },
  );
}
