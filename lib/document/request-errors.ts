import { type ASTNode, GraphQLError, type SourceLocation } from 'graphql';
import type { ErrorCode } from '../support/error-codes.js';

/** graphql-js quotes the offending value whole, however large. */
const MAX_MESSAGE_LENGTH = 2000;
const MAX_LOCATIONS = 100;
const SUGGESTION = / Did you mean [^?]*\??/g;

/** Reads the locations from the tokens; graphql-js would scan the document's text again for each error. */
export function locationsOf(nodes: readonly ASTNode[] | undefined): SourceLocation[] | undefined {
  let locations: SourceLocation[] | undefined;
  for (const { loc } of nodes?.slice(0, MAX_LOCATIONS) ?? []) {
    if (loc?.startToken)
      (locations ??= []).push({ line: loc.startToken.line, column: loc.startToken.column });
  }
  return locations;
}

export function errorAt(
  message: string,
  { locations, path, extensions }: Partial<Pick<GraphQLError, 'locations' | 'path' | 'extensions'>>,
): GraphQLError {
  // A captured stack would keep alive the objects of the request that it was made in.
  return Object.assign(new GraphQLError(message, { path, extensions }), { locations, stack: message });
}

type Description = Pick<GraphQLError, 'message' | 'locations' | 'extensions'>;

/** What is wrong with a document or its variables. No part of either is kept, so the errors are cheap to cache. */
export class RequestErrors {
  private constructor(
    readonly descriptions: readonly Description[],
    private readonly withoutHints = descriptions,
  ) {}

  /** Makes new errors each time, since `formatError` may change them. */
  get errors(): GraphQLError[] {
    return this.descriptions.map(({ message, locations, extensions }) =>
      errorAt(message, { locations: locations?.map((at) => ({ ...at })), extensions: { ...extensions } }),
    );
  }

  /** An error that has a code already keeps it. */
  static of(code: ErrorCode, errors: readonly GraphQLError[]): RequestErrors {
    const copy = ({ nodes, locations, extensions }: GraphQLError, message: string): Description => ({
      message: shorten(message),
      locations: locationsOf(nodes) ?? locations,
      extensions: { code, ...extensions },
    });
    const whole = errors.map((error) => copy(error, error.message));
    // Suggestions are removed first, since shortening could cut off the words that they are known by.
    const withoutHints = errors.map((error, index) => {
      const message = error.message.replace(SUGGESTION, '');
      return message === error.message ? whole[index] : copy(error, message);
    });
    return new RequestErrors(whole, withoutHints);
  }

  /** The same errors without "Did you mean", for a client that may not learn the schema. */
  withoutSuggestions(): RequestErrors {
    return new RequestErrors(this.withoutHints);
  }
}

/** Keeps both ends of the message, since the cause comes last. */
function shorten(message: string): string {
  if (message.length <= MAX_MESSAGE_LENGTH) return message;
  const half = MAX_MESSAGE_LENGTH / 2;
  // Joining copies the text, where a slice would keep all of the original alive.
  return [message.slice(0, half), message.slice(-half)].join(' … ');
}
