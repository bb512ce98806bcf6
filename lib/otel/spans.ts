import {
  type Context,
  context,
  diag,
  INVALID_SPAN_CONTEXT,
  type Span,
  type SpanOptions,
  SpanStatusCode,
  trace,
  type Tracer,
} from '@opentelemetry/api';
import type { GraphQLFormattedError } from 'graphql';
import { asClientError } from '../support/client-errors.js';
import type { ErrorCode } from '../support/error-codes.js';
import { isThenable, type MaybePromise } from '../support/maybe-promise.js';

export const LIBRARY = 'molinillo';

/** Clients choose operation names and aliases, and an exporter's queue counts spans, not bytes. */
export const MAX_TEXT = 256;

const CODE = /^[\w.-]{1,64}$/;
/** OpenTelemetry's word for an error of no known type. */
const NO_CODE = '_OTHER';
const UNEXPECTED: ErrorCode = 'INTERNAL_SERVER_ERROR';

/** A sampler or a span processor that throws must not fail an operation, here or in `endSpan`. */
export function startSpan(tracer: Tracer, name: string, options: SpanOptions, parent: Context): Span {
  try {
    return tracer.startSpan(name, options, parent);
  } catch (error) {
    diag.error('A span could not be started.', error);
    return trace.wrapSpanContext(INVALID_SPAN_CONTEXT);
  }
}

/** Only an error's code is recorded, since a message may quote a variable or a literal. */
export function endSpan(span: Span, errorCode: string | undefined): void {
  try {
    if (errorCode !== undefined) {
      span.setAttribute('error.type', errorCode);
      span.setStatus({ code: SpanStatusCode.ERROR, message: errorCode });
    }
    span.end();
  } catch (error) {
    diag.error('A span could not be ended.', error);
  }
}

/** Runs `action` in the span, which ends when the action settles. `codeOfResult` finds errors that were not thrown. */
export function runToEnd<T>(
  span: Span,
  action: () => MaybePromise<T>,
  codeOfResult: (result: T) => string | undefined,
): MaybePromise<T> {
  const succeed = (result: T): T => (endSpan(span, codeOfResult(result)), result);
  function fail(error: unknown): never {
    endSpan(span, codeOfThrown(error));
    throw error;
  }
  return context.with(trace.setSpan(context.active(), span), () => {
    try {
      const result = action();
      // A query builder starts its work in `then`, so that is called once, and inside the span.
      return isThenable(result) ? Promise.resolve(result).then(succeed, fail) : succeed(result);
    } catch (error) {
      return fail(error);
    }
  });
}

/** The first error's code, unless a later error was unexpected: a client's mistake must not hide the server's. */
export function codeOfErrors(errors: readonly GraphQLFormattedError[] | undefined): string | undefined {
  if (!errors?.length) return undefined;
  return errors.some((error) => codeOf(error) === UNEXPECTED) ? UNEXPECTED : codeOf(errors[0]);
}

export function codeOfThrown(error: unknown): string {
  const shown = asClientError(error);
  return shown ? codeOf(shown) : UNEXPECTED;
}

function codeOf({ extensions }: GraphQLFormattedError): string {
  const code = extensions?.code;
  return typeof code === 'string' && CODE.test(code) ? code : NO_CODE;
}
