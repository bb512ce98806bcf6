import { type ASTNode, GraphQLError, type SourceLocation } from 'graphql';
import type { ErrorCode } from '../support/error-codes.js';

/** graphql-js quotes the offending value whole, however large. */
const MAX_MESSAGE_LENGTH = 2000;
const MAX_LOCATIONS = 100;
const SUGGESTION = /\s*Did you mean (?:(?!Did you mean )[^?])*\?(?: Did you mean [^?]*\?)?$/;

/** Read from the tokens; graphql-js would scan the document's text again for each error. */
export function locationsOf(nodes: readonly ASTNode[] | undefined): SourceLocation[] | undefined {
  const tokens = nodes?.slice(0, MAX_LOCATIONS).flatMap((node) => node.loc?.startToken ?? []);
  return tokens?.length ? tokens.map(({ line, column }) => ({ line, column })) : undefined;
}

export function errorAt(
  message: string,
  { locations, path, extensions }: Partial<Pick<GraphQLError, 'locations' | 'path' | 'extensions'>>,
): GraphQLError {
  return Object.assign(new GraphQLError(message, { path, extensions }), { locations });
}

/** What is wrong with a document or its variables. It keeps no part of either, so it is cheap to cache. */
export class RequestErrors {
  private constructor(readonly errors: readonly GraphQLError[]) {}

  /** An error that has a code already keeps it. */
  static of(code: ErrorCode, errors: readonly GraphQLError[]): RequestErrors {
    return new RequestErrors(
      errors.map(({ message, nodes, locations, extensions }) =>
        errorAt(shorten(message), {
          locations: locationsOf(nodes) ?? locations,
          extensions: { code, ...extensions },
        }),
      ),
    );
  }

  /** For a client that may not learn the schema. */
  withoutSuggestions(): RequestErrors {
    return new RequestErrors(
      this.errors.map((error) => errorAt(error.message.replace(SUGGESTION, ''), error)),
    );
  }
}

/** Keeps both ends, since the cause comes last. */
function shorten(message: string): string {
  if (message.length <= MAX_MESSAGE_LENGTH) return message;
  const half = MAX_MESSAGE_LENGTH / 2;
  // Joining copies the text, where a slice would keep all of the original alive.
  return [message.slice(0, half), message.slice(-half)].join(' … ');
}
