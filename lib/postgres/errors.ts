import { StoreUnavailableError } from '../broker/remote/driver.js';

export const STORE_NAME = 'Postgres';

/** The classes of SQLSTATE that mean a lost connection, a shutdown or a time-out. */
const OUTAGE_CODE = /^(08|57)/;

export class PostgresUnavailableError extends StoreUnavailableError {
  readonly reason: string;

  constructor(reason: string) {
    super(STORE_NAME, reason);
    this.reason = reason;
  }
}

/** Postgres answered with an error. There is no `cause`, since a client's error may hold the statement's events. */
export class RefusalError extends Error {
  /** The SQLSTATE. */
  readonly code: string;
  readonly reason: string;

  constructor(code: string, reason: string) {
    super(`Postgres refused a statement: ${reason}`);
    this.code = code;
    this.reason = reason;
  }
}

export type PostgresError = PostgresUnavailableError | RefusalError;

/** Turns a client's error into one that is safe to show. */
export function toPostgresError(error: unknown, password?: unknown): PostgresError {
  if (error instanceof PostgresUnavailableError || error instanceof RefusalError) return error;
  // A host with several addresses fails with an AggregateError, whose own message is empty.
  const cause: unknown = error instanceof AggregateError ? error.errors[0] : error;
  const { message = String(cause), code, severity } = Object(cause) as Record<string, string | undefined>;
  const reason = typeof password === 'string' && password ? message.replaceAll(password, '***') : message;
  const isRefusal = severity !== undefined && code !== undefined && !OUTAGE_CODE.test(code);
  return isRefusal ? new RefusalError(code, reason) : new PostgresUnavailableError(reason);
}
