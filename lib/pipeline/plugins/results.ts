import { inspect } from '@graphql-tools/utils';
import { type ExecutionResult, GraphQLError, type GraphQLFormattedError, responsePathAsArray } from 'graphql';
import type { Payload } from '../../../protocol/payload.js';
import { isRecord } from '../../../protocol/request-params.js';
import { errorAt, locationsOf, RequestErrors } from '../../document/request-errors.js';
import { locate } from '../../execution/field-error.js';
import { unlocated } from '../../support/client-errors.js';
import { unshared } from '../../support/error-codes.js';
import { copyData, isSameData } from '../../support/plain-data.js';
import { FormattedFailure, masked, statusOf } from '../errors.js';
import type { Scope } from '../scope.js';
import { hasData, writeResult } from './result-bytes.js';

// Plugins see errors as graphql-js gives them. Those that come back are masked and formatted as if no plugin had run.

/** What an error that plugins were given stands for, and how the error looked then. */
interface Origin {
  readonly original: unknown;
  readonly appearance: object;
}

const origins = new WeakMap<object, Origin>();
/** The errors of each scope that masking is to hide, by their messages. */
const hiddenErrors = new WeakMap<Scope, Map<string, unknown>>();

/** What was thrown at a field or at the whole operation, as errors of a result. */
export function toGraphQLErrors(thrown: unknown, scope: Scope): GraphQLError[] {
  if (thrown instanceof RequestErrors) return thrown.errors;
  const error = toLocatedError(thrown);
  if (scope.formatter.hides(thrown)) {
    hiddenErrors.set(scope, (hiddenErrors.get(scope) ?? new Map()).set(error.message, thrown));
    // A cache may keep the result as JSON, and give it back when nothing shows that the error was unexpected.
    const toJSON = (): GraphQLFormattedError => masked(placeOf(error));
    Object.defineProperty(error, 'toJSON', { value: toJSON, configurable: true, writable: true });
  }
  origins.set(error, { original: thrown, appearance: copyData(appearanceOf(error)) });
  return [error];
}

/** A subscription's result as an object of its own. Its errors have been formatted already. */
export function toResult(payload: Payload): ExecutionResult {
  const result = payload.toObject() as ExecutionResult;
  if (result.errors) result.errors = result.errors.map(revive);
  return result;
}

/** As in `onResult`, a plain object is taken as formatted already. */
export function formatErrors(errors: readonly unknown[], scope: Scope): GraphQLFormattedError[] {
  const restored = errors.map((error) => restore(error, scope));
  if (!restored.some(isFormatted)) return scope.formatter.format(restored, scope);
  return restored.flatMap((error) => (isFormatted(error) ? error : scope.formatter.format([error], scope)));
}

export function toPayload(result: ExecutionResult, scope: Scope): Payload {
  const { errors } = result;
  scope.errors = errors?.length ? formatErrors(errors, scope) : undefined;
  const payload = writeResult(result, scope.errors);
  payload.hasUnexpectedError = scope.hadUnexpectedError;
  return payload;
}

/** What to throw, so that the operation fails with these errors. */
export function toFailure(errors: readonly unknown[], scope: Scope): FormattedFailure {
  const formatted = formatErrors(errors, scope);
  return new FormattedFailure({
    errors: formatted,
    status: statusOf(formatted),
    refused: false,
    advice: scope.advice,
  });
}

/** Throws unless a hook has given a result with data or errors. */
export function checkResult(result: unknown, hook: string): ExecutionResult {
  if (isRecord(result) && (result.errors == null || Array.isArray(result.errors))) {
    if (hasData(result) || result.errors?.length) return result;
  }
  throw new TypeError(`A plugin's "${hook}" must give a result with "data" or "errors".`);
}

function toLocatedError(thrown: unknown): GraphQLError {
  const field = locate(thrown, undefined, undefined);
  const cause = unshared(field.cause);
  const error = cause instanceof Error ? cause : new Error(`Unexpected error value: ${inspect(cause)}`);
  const own = error instanceof GraphQLError ? error : undefined;
  const nodes = own?.nodes ?? field.nodes;
  const located = new GraphQLError(error.message, {
    path: own?.path?.slice() ?? (field.path && responsePathAsArray(field.path)),
    originalError: unlocated(error) as Error,
    extensions: copyData({ ...(error as Partial<GraphQLError>).extensions }),
  });
  // Given the nodes, graphql-js would scan the document's text for each error.
  return Object.assign(located, { nodes, locations: locationsOf(nodes) ?? copyData(own?.locations) });
}

function revive(formatted: GraphQLFormattedError): GraphQLError {
  const error = errorAt(formatted.message, copyData(formatted));
  origins.set(error, { original: formatted, appearance: copyData(appearanceOf(error)) });
  return error;
}

/** What the formatter is to get for an error that a plugin has returned. */
function restore(error: unknown, scope: Scope): unknown {
  // A plugin that spreads an error makes a plain object with the unmasked message.
  if (isFormatted(error)) return hiddenErrors.get(scope)?.get(error.message) ?? error;
  const origin = origins.get(error as object);
  if (origin === undefined) return error;
  const known = error as GraphQLError;
  if (isSameData(appearanceOf(known), origin.appearance)) return origin.original;
  // The formatter looks inside an error only if the error has a path.
  return known.path === undefined && Object.hasOwn(known, 'toJSON') ? origin.original : known;
}

function isFormatted(error: unknown): error is GraphQLFormattedError {
  return isRecord(error) && !(error instanceof Error) && typeof error.message === 'string';
}

function appearanceOf({ message, path, locations, extensions }: GraphQLError): object {
  return { message, path, locations, extensions };
}

function placeOf({ locations, path }: GraphQLError): Pick<GraphQLFormattedError, 'locations' | 'path'> {
  return { ...(locations && { locations }), ...(path && { path }) };
}
