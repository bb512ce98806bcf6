import { GraphQLError } from 'graphql';

/** Every `extensions.code` that the server itself gives. */
export type ErrorCode =
  | 'AUTH_NOT_AUTHENTICATED'
  | 'AUTH_NOT_AUTHORIZED'
  | 'AUTH_UNAVAILABLE'
  | 'BAD_REQUEST'
  | 'BAD_USER_INPUT'
  | 'BROKER_UNAVAILABLE'
  | 'COMPLEXITY_EXCEEDED'
  | 'EVENTS_LOST'
  | 'EXECUTION_TIMEOUT'
  | 'GRAPHQL_PARSE_FAILED'
  | 'GRAPHQL_VALIDATION_FAILED'
  | 'INTERNAL_SERVER_ERROR'
  | 'LIMIT_EXCEEDED'
  | 'PERSISTED_QUERY_NOT_FOUND'
  | 'PERSISTED_QUERY_REQUIRED'
  | 'SERVER_CLOSING'
  | 'SUBSCRIPTION_CHANGED'
  | 'SUBSCRIPTION_OVERFLOW';

export function codedError(code: ErrorCode, message: string, details?: object): GraphQLError {
  return new GraphQLError(message, { extensions: { code, ...details } });
}

/** Turns a request away at the door. HTTP answers with this status, whatever media type was asked for. */
export class Refusal extends GraphQLError {
  constructor(
    readonly status: number,
    code: ErrorCode,
    message: string,
  ) {
    super(message, { extensions: { code } });
  }
}

const reusedErrors = new WeakSet<object>();

/** Marks an error that many operations get, so that no hook is handed it to write on. */
export function reused<T extends GraphQLError>(error: T): T {
  reusedErrors.add(error);
  return error;
}

/** The error itself, or a copy if it is `reused`. */
export function unshared(error: unknown): unknown {
  if (!reusedErrors.has(error as object)) return error;
  const { extensions, locations } = error as GraphQLError;
  const copy: unknown = Object.create(Object.getPrototypeOf(error), Object.getOwnPropertyDescriptors(error));
  return Object.assign(copy as object, {
    extensions: { ...extensions },
    locations: structuredClone(locations),
  });
}

/**
 * Thrown at the application for an argument that is past a limit. A client's variable is the usual cause, so a client
 * sees the message, as `LIMIT_EXCEEDED`.
 */
export class ArgumentLimitError extends TypeError {}

/** Wraps what a policy threw. Its `cause` is logged, and no client sees it, even with `maskErrors: false`. */
export class PolicyError extends Error {
  constructor(cause: unknown) {
    super('A policy threw.', { cause });
  }
}
