import type { ExecutionResult, GraphQLError, GraphQLFormattedError } from 'graphql';
import { Payload } from '../../protocol/payload.js';
import { isRecord } from '../../protocol/request-params.js';
import type { SocketSession } from '../api/context.js';
import { errorAt } from '../document/request-errors.js';
import { andThen, inOrder, type MaybePromise } from '../support/maybe-promise.js';
import type { NamedOperation } from './operation-table.js';
import type { SocketTools } from './tools.js';

/** Shows a result to each `onResult` as an object of its own, and writes what they leave of it. */
export function presentResult(
  { interceptors, runner, errors }: SocketTools,
  session: SocketSession,
  operation: NamedOperation,
  payload: Payload,
): MaybePromise<Payload> {
  let result = payload.toObject() as ExecutionResult;
  payload.release();
  const formatted = new Set(result.errors?.map(revive));
  if (formatted.size > 0) result.errors = [...formatted];

  let shown = inOrder(interceptors, (interceptor) => {
    if (operation.ended) return;
    return andThen(interceptor.onResult?.(session, operation.id, result), (replacement) => {
      if (replacement == null) return;
      if (!isRecord(replacement)) throw new TypeError('"onResult" must return a result or nothing.');
      result = replacement;
    });
  });
  // A query or a mutation is still under its own deadline. An event is not.
  if (operation.subscription) shown = runner.inTime(shown);

  // An error that a hook added is masked like any other; a plain object is taken as formatted already.
  const format = (error: GraphQLError): unknown =>
    error instanceof Error && !formatted.has(error) ? errors.format([error])[0] : error;
  return andThen(shown, () => {
    const changed = Payload.of({ ...result, errors: result.errors?.map(format) });
    changed.isFinal = payload.isFinal;
    return changed;
  });
}

/** A `GraphQLError` that is written with whatever other keys `formatError` gave it. */
function revive({ message, locations, path, extensions, ...others }: GraphQLFormattedError): GraphQLError {
  const error = errorAt(message, { locations, path, extensions });
  const toJSON = error.toJSON.bind(error);
  return Object.defineProperty(error, 'toJSON', { value: () => ({ ...toJSON(), ...others }) });
}
