import { HttpException } from '@nestjs/common';
import { GraphQLError } from 'graphql';

/** The codes are those of Nest's other drivers, so that an app's clients go on working. */
const CODES = new Map([
  [400, 'BAD_REQUEST'],
  [401, 'UNAUTHENTICATED'],
  [403, 'FORBIDDEN'],
  [422, 'BAD_USER_INPUT'],
]);

/** An `HttpException` is meant for the client, as a `GraphQLError` is. */
export function translateException(thrown: unknown): unknown {
  if (!(thrown instanceof HttpException)) return thrown;
  const status = thrown.getStatus();
  const code = CODES.get(status);
  const kind = code ? { code } : { code: 'INTERNAL_SERVER_ERROR', status };
  return new GraphQLError(thrown.message, { extensions: { ...kind, originalError: thrown.getResponse() } });
}
