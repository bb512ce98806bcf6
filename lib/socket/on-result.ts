import type { ExecutionResult, GraphQLError } from 'graphql';
import { Payload } from '../../protocol/payload.js';
import { isRecord } from '../../protocol/request-params.js';
import { errorAt } from '../document/request-errors.js';
import { andThen, inOrder, type MaybePromise } from '../support/maybe-promise.js';
import type { Connection } from './connection.js';

/** Shows a result to each `onResult` as an object of its own, and writes what they leave of it. */
export function presentResult(
  { interceptors, session, pipeline }: Connection,
  id: string,
  payload: Payload,
): MaybePromise<Payload> {
  let result = payload.toObject() as ExecutionResult;
  payload.release();
  const formatted = new Set(result.errors?.map((error) => errorAt(error.message, error)));
  if (formatted.size > 0) result.errors = [...formatted];

  const shown = inOrder(interceptors, (interceptor) =>
    andThen(interceptor.onResult?.(session, id, result), (replacement) => {
      if (replacement == null) return;
      if (!isRecord(replacement)) throw new TypeError('"onResult" must return a result or nothing.');
      result = replacement;
    }),
  );
  // An error that a hook added is masked like any other; a plain object is taken as formatted already.
  const format = (error: GraphQLError): unknown =>
    error instanceof Error && !formatted.has(error) ? pipeline.errors.format([error])[0] : error;
  return andThen(shown, () => Payload.of({ ...result, errors: result.errors?.map(format) }));
}
