import { inspect } from '@graphql-tools/utils';
import { GraphQLError, type GraphQLFormattedError, responsePathAsArray } from 'graphql';
import { isRecord } from '../../protocol/request-params.js';
import { InputLimitError, WireError } from '../../protocol/wire-error.js';
import type { BaseContext } from '../api/context.js';
import { locationsOf, RequestErrors } from '../document/request-errors.js';
import { splitAggregates } from '../execution/aggregate-errors.js';
import { FieldError } from '../execution/field-error.js';
import type { Settings } from '../settings.js';
import { asClientError, unlocated } from '../support/client-errors.js';
import {
  ArgumentLimitError,
  type ErrorCode,
  PolicyError,
  Refusal,
  reused,
  unshared,
} from '../support/error-codes.js';
import { ignore, isThenable } from '../support/maybe-promise.js';

/** An error's `extensions.http`, as the application wrote it. */
export interface HttpAdvice {
  readonly status?: unknown;
  readonly headers?: object;
}

/** A status that a plugin has chosen. It holds whatever the errors ask for. */
export class ChosenStatus implements HttpAdvice {
  constructor(readonly status: number) {}
}

/** Where errors arose, and what is gathered of them. */
export interface ErrorSetting {
  readonly madeContext?: BaseContext | undefined;
  advice?: HttpAdvice[] | undefined;
  /** Set once an error has been masked, or would have been but for `maskErrors: false`. */
  hadUnexpectedError?: boolean;
}

/** How an operation ended that has no data to show. */
export interface Failure {
  readonly errors: readonly GraphQLFormattedError[];
  /** The HTTP status that fits it. */
  readonly status: number;
  /** The transport turned the request away, so the status holds for every media type. */
  readonly refused: boolean;
  readonly advice?: readonly HttpAdvice[] | undefined;
}

/** Thrown to fail an operation with errors that have been formatted already. */
export class FormattedFailure {
  constructor(readonly failure: Failure) {}
}

const UNEXPECTED: GraphQLFormattedError = {
  message: 'Unexpected error.',
  extensions: { code: 'INTERNAL_SERVER_ERROR' satisfies ErrorCode },
};

/** One broken resolver under a long list must not flood the log. */
const MAX_LOGGED_PER_RESULT = 10;

const STATUS_BY_CODE = new Map<unknown, number>([
  ['AUTH_NOT_AUTHENTICATED', 401],
  ['UNAUTHENTICATED', 401],
  ['AUTH_NOT_AUTHORIZED', 403],
  ['FORBIDDEN', 403],
  ['INTERNAL_SERVER_ERROR', 500],
  ['EXECUTION_TIMEOUT', 500],
]);

/** The one place where what was thrown becomes what a client sees: masked, logged, and plain JSON. */
export class ErrorFormatter {
  constructor(
    private readonly settings: Pick<Settings, 'logger' | 'maskErrors' | 'formatError' | 'translateError'>,
  ) {}

  /** The errors of a result that has data. */
  readonly format = (errors: readonly unknown[], setting: ErrorSetting = {}): GraphQLFormattedError[] => {
    const logged = new Set<unknown>();
    const formatOne = (error: unknown): GraphQLFormattedError =>
      this.#finish(this.#describe(error, logged, setting), error, setting);
    return splitAggregates(errors).map((error) => {
      try {
        return formatOne(error);
      } catch (thrown) {
        const cause = unreadable(thrown);
        return formatOne(FieldError.is(error) ? new FieldError(cause, error.nodes, error.path) : cause);
      }
    });
  };

  /** Whether the client will see "Unexpected error." in place of this error's message. */
  hides(error: unknown): boolean {
    const inner = unlocated(this.settings.translateError?.(causeOf(error)) ?? causeOf(error));
    return (
      this.settings.maskErrors !== false && !asClientError(inner) && !(inner instanceof ArgumentLimitError)
    );
  }

  toFailure(thrown: unknown, madeContext?: BaseContext): Failure {
    try {
      if (thrown instanceof FormattedFailure) return thrown.failure;
      return this.#toFailure(thrown, { madeContext });
    } catch (error) {
      return this.#toFailure(unreadable(error), { madeContext });
    }
  }

  #toFailure(thrown: unknown, setting: ErrorSetting): Failure {
    const errors = thrown instanceof RequestErrors ? thrown.errors.map(reused) : splitAggregates([thrown]);
    const logged = new Set<unknown>();
    const described = errors.map((error) => withCode(this.#describe(error, logged, setting)));
    const refused =
      thrown instanceof Refusal || (thrown instanceof WireError && !(thrown instanceof InputLimitError));
    return {
      errors: described.map((error, index) => this.#finish(error, errors[index], setting)),
      status: refused ? thrown.status : statusOf(described),
      refused,
      advice: setting.advice,
    };
  }

  #describe(error: unknown, logged: Set<unknown>, setting: ErrorSetting): GraphQLFormattedError {
    if (error instanceof WireError) {
      const limited = error instanceof InputLimitError;
      return { message: error.message, extensions: { code: limited ? 'LIMIT_EXCEEDED' : 'BAD_REQUEST' } };
    }
    const cause = this.settings.translateError?.(causeOf(error)) ?? causeOf(error);
    const place = placeOf(error);
    // An error that graphql-js has located is only as harmless as the one inside it.
    const inner = unlocated(cause);
    const shown = asClientError(inner);
    if (shown) {
      const { message, extensions } = cause instanceof GraphQLError ? cause : shown;
      if (typeof message !== 'string') throw new TypeError('Its "message" is not a string.');
      return Object.keys(extensions).length > 0
        ? { message, ...place, extensions: { ...extensions } }
        : { message, ...place };
    }
    if (inner instanceof ArgumentLimitError)
      return { message: inner.message, ...place, extensions: { code: 'LIMIT_EXCEEDED' } };
    setting.hadUnexpectedError = true;
    if (logged.size < MAX_LOGGED_PER_RESULT && !logged.has(inner)) {
      logged.add(inner);
      const err = inner instanceof PolicyError ? inner.cause : inner;
      this.settings.logger.error({ err, path: place.path }, 'Unexpected error in an operation.');
    }
    if (this.settings.maskErrors !== false || inner instanceof PolicyError) return masked(place);
    return {
      message: messageOf(inner),
      ...place,
      extensions: { ...UNEXPECTED.extensions, ...extensionsOf(cause) },
    };
  }

  #finish(whole: GraphQLFormattedError, error: unknown, setting: ErrorSetting): GraphQLFormattedError {
    const { formatError, logger } = this.settings;
    try {
      const described = takeAdvice(whole, setting);
      if (
        !formatError &&
        Object.values(described.extensions ?? {}).every((value) => typeof value === 'string')
      ) {
        return described;
      }
      // Whatever cannot be written must fail here, where it can be replaced, and not halfway through a message.
      let plain: unknown = toPlain(described);
      if (formatError) {
        // It gets a copy, since parts of the error may be cached for the next client.
        const returned: unknown = formatError(plain as GraphQLFormattedError, unshared(causeOf(error)), {
          context: setting.madeContext,
        });
        if (isThenable(returned)) returned.then(undefined, ignore);
        plain = toPlain(takeAdvice((returned ?? plain) as GraphQLFormattedError, setting));
      }
      if (isRecord(plain) && typeof plain.message === 'string')
        return plain as unknown as GraphQLFormattedError;
      throw new TypeError('"formatError" must return an object with a "message".');
    } catch (err) {
      logger.error({ err }, 'An error could not be formatted.');
      return masked(placeOf(error));
    }
  }
}

/** The HTTP status for a response with these errors and no data. */
export function statusOf([first]: readonly GraphQLFormattedError[]): number {
  return STATUS_BY_CODE.get(first.extensions?.code) ?? 400;
}

/** `extensions.http` is for the response, and no client sees it. */
function takeAdvice(error: GraphQLFormattedError, setting: ErrorSetting): GraphQLFormattedError {
  if (!isRecord(error.extensions?.http)) return error;
  const { extensions: all, ...rest } = error;
  const { http, ...extensions } = all!;
  (setting.advice ??= []).push(http as HttpAdvice);
  return Object.keys(extensions).length > 0 ? { ...rest, extensions } : rest;
}

/** Stands in for something thrown that itself throws when it is looked at. */
function unreadable(cause: unknown): Error {
  return new Error('What was thrown could not be read.', { cause });
}

function toPlain(value: unknown): unknown {
  return JSON.parse(JSON.stringify(value));
}

function causeOf(error: unknown): unknown {
  return FieldError.is(error) ? error.cause : error;
}

function placeOf(error: unknown): Pick<GraphQLFormattedError, 'locations' | 'path'> {
  const cause = causeOf(error);
  const own = cause instanceof GraphQLError ? cause : undefined;
  const field = FieldError.is(error) && !own?.path ? error : undefined;
  const locations = locationsOf(own?.nodes) ?? own?.locations ?? locationsOf(field?.nodes);
  const path = field?.path ? responsePathAsArray(field.path) : own?.path && (toPlain(own.path) as string[]);
  return { ...(locations && { locations }), ...(path && { path }) };
}

export function masked(place: ReturnType<typeof placeOf>): GraphQLFormattedError {
  return { message: UNEXPECTED.message, ...place, extensions: { ...UNEXPECTED.extensions } };
}

/** graphql-js takes those of any error that has an object there. */
function extensionsOf(error: unknown): object | undefined {
  const extensions = error instanceof Error && (error as { extensions?: unknown }).extensions;
  return isRecord(extensions) ? extensions : undefined;
}

function messageOf(error: unknown): string {
  return error instanceof Error ? String(error.message) : `Unexpected error value: ${inspect(error)}`;
}

/** A field's error is left as its resolver threw it. */
function withCode(error: GraphQLFormattedError): GraphQLFormattedError {
  if (error.path || error.extensions?.code !== undefined) return error;
  return { ...error, extensions: { ...error.extensions, code: 'BAD_REQUEST' satisfies ErrorCode } };
}
