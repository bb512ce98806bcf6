import type { RedisOptions } from 'ioredis';
import { StoreUnavailableError } from '../broker/remote/driver.js';

export const STORE_NAME = 'Redis';

export class RedisUnavailableError extends StoreUnavailableError {
  constructor(reason: string) {
    super(STORE_NAME, reason);
  }
}

/** Redis answered with an error. There is no `cause`, since ioredis's error holds the command's arguments. */
export class RefusalError extends Error {
  /** The first word of the answer, such as `MOVED`. */
  readonly code: string;

  constructor(code: string, reason: string) {
    super(`Redis refused a command: ${reason}`);
    this.code = code;
  }
}

/** Whether an error from ioredis is an answer from Redis, and not a failure of the connection. */
export function isReplyError(error: unknown): error is Error {
  return error instanceof Error && error.name === 'ReplyError';
}

/** Turns an error from ioredis, which may carry passwords and events, into text that is safe to show. */
export function describeError(error: unknown, { password, sentinelPassword }: RedisOptions): string {
  // A host with several addresses fails with an AggregateError, whose own message is empty.
  const cause: unknown = error instanceof AggregateError ? error.errors[0] : error;
  let text = cause instanceof Error ? cause.message : String(cause);
  for (const secret of [password, sentinelPassword]) {
    if (secret) text = text.replaceAll(secret, '***');
  }
  return text;
}
