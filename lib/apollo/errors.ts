import { inspect } from 'node:util';
import { GraphQLError } from 'graphql';

/** Apollo's hooks are promised an `Error`, whatever was thrown. */
export function toError(thrown: unknown): Error {
  return thrown instanceof Error ? thrown : new Error(`Unexpected error value: ${inspect(thrown)}`);
}

export function toGraphQLError(thrown: unknown): GraphQLError {
  const error = toError(thrown);
  return error instanceof GraphQLError ? error : new GraphQLError(error.message, { originalError: error });
}

/** A plugin has asked for something that the adapter cannot do. The request fails, and the client is told why. */
export class UnsupportedHookError extends GraphQLError {
  constructor(message: string) {
    super(message, { extensions: { code: 'INTERNAL_SERVER_ERROR' } });
  }
}
