import { unwrapResolverError } from '@apollo/server/errors';
import { GraphQLError } from 'graphql';
import { NotFoundError } from '../db.js';

export function formatError(formatted, error) {
  const cause = unwrapResolverError(error);
  if (cause instanceof GraphQLError) return formatted;
  return cause instanceof NotFoundError
    ? { ...formatted, message: cause.message, extensions: { code: 'NOT_FOUND' } }
    : { ...formatted, message: 'Unexpected error.', extensions: { code: 'INTERNAL_SERVER_ERROR' } };
}
