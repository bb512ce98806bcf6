import { type ASTNode, Kind, print } from 'graphql';
import { isRecord } from '../../protocol/request-params.js';
import { WireError } from '../../protocol/wire-error.js';

/** The text of a document that a client has sent as a syntax tree. The text is then parsed and checked as any other. */
export function printParsedQuery(tree: Record<string, unknown>): string {
  try {
    if (tree.kind === Kind.DOCUMENT) return print(withoutLineBreaks(tree) as ASTNode);
  } catch {
    // The error below says all that a client needs to know.
  }
  throw new WireError('The "query" parameter must be a string, or the syntax tree of a document.');
}

/** Printing indents each line again at each level, so a value of many lines would grow many times over. */
function withoutLineBreaks(part: unknown): unknown {
  if (typeof part === 'string' && part.includes('\n')) throw new TypeError('Only a string value has lines.');
  if (Array.isArray(part)) return part.map(withoutLineBreaks);
  if (!isRecord(part)) return part;
  // An enum value is printed as it is, and a JSON string is a GraphQL string.
  if (part.kind === Kind.STRING) return { kind: Kind.ENUM, value: JSON.stringify(String(part.value)) };
  const members = Object.entries(part).filter(([key]) => key !== 'loc');
  return Object.fromEntries(members.map(([key, value]) => [key, withoutLineBreaks(value)]));
}
