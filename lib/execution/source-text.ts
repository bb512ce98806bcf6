import { type ASTNode, GraphQLError, type Location } from 'graphql';

// graphql-js scans a document's text for the line and column of each error that is made at a node. Thousands of
// errors in a long text would hold the event loop. The locations that clients see come from the tokens instead.

/** A scan takes as long to pass a line break as to pass this many characters. */
const CHARACTERS_PER_LINE = 50;
/** A scan of up to this many characters costs less than the error itself. */
const CHEAP_SCAN = 8192;

/** The variables of the requests in which coercing an argument has failed. */
const failedRequests = new WeakSet<object>();

/** The most that an error inside the node costs to locate, in characters. */
export function scanCost(loc: Location | undefined): number {
  return loc ? loc.source.body.length + loc.endToken.line * CHARACTERS_PER_LINE : 0;
}

export function isCostlyToScan({ loc }: ASTNode): boolean {
  return scanCost(loc) > CHEAP_SCAN;
}

/** What an error has cost to locate, in characters; 0 if the error was not made at a node. */
export function scanCostOfError(error: unknown): number {
  try {
    return error instanceof GraphQLError ? scanCost(error.nodes?.[0].loc) : 0;
  } catch {
    // A resolver may throw a value that throws when it is read.
    return 0;
  }
}

/** Runs the server's own checks with a long text emptied, so that their errors have nothing to scan. */
export function withoutText<T>(node: ASTNode, check: () => T): T {
  const source = node.loc?.source;
  if (source === undefined || !isCostlyToScan(node)) return check();
  const { body } = source;
  source.body = '';
  try {
    return check();
  } finally {
    source.body = body;
  }
}

/** A custom scalar may read the text of its literal, so a request keeps the text until its first bad argument. */
export function withTextUntilFailure<T>(node: ASTNode, variables: object, coerce: () => T): T {
  if (failedRequests.has(variables)) return withoutText(node, coerce);
  try {
    return coerce();
  } catch (error) {
    failedRequests.add(variables);
    throw error;
  }
}
