import { GraphQLError } from 'graphql';

/** graphql-shield refuses with a plain `Error`, which only this message tells from others. */
const SHIELD_REFUSAL = 'Not Authorised!';

/** The error as a `GraphQLError` if it is one, or if a library has made it for the client. */
export function asClientError(error: unknown): GraphQLError | undefined {
  if (error instanceof GraphQLError) return error;
  if (!(error instanceof Error)) return undefined;
  if (error.message === SHIELD_REFUSAL) return new GraphQLError(SHIELD_REFUSAL);
  const { extensions } = error as { extensions?: unknown };
  // Apollo Client has an `ApolloError` too. That holds another service's errors, and has no extensions.
  if (typeof extensions !== 'object' || extensions === null || !extendsApolloError(error)) return undefined;
  return new GraphQLError(error.message, { extensions: { ...extensions } });
}

/** The error that graphql-js has given a path, or else the error itself. */
export function unlocated(error: unknown): unknown {
  return error instanceof GraphQLError && error.path ? (error.originalError ?? error) : error;
}

/** The class of apollo-server-errors is known by its name, since the package is the application's. */
function extendsApolloError(value: object): boolean {
  const prototype = Object.getPrototypeOf(value) as object | null;
  return (
    prototype !== null && (prototype.constructor?.name === 'ApolloError' || extendsApolloError(prototype))
  );
}
