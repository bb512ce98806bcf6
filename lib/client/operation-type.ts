/** A live query is a plain one if its `if` is false, which only the server can tell. */
export type OperationType = 'query' | 'live query' | 'mutation' | 'subscription';

/** Comments, block strings and strings are matched only so that nothing inside them is. */
const TOKEN = /#[^\n\r]*|"""(?:\\"""|[^])*?(?:"""|$)|"[^"\\]*(?:\\[^][^"\\]*)*"?|\w+|[{}()@]/g;

/**
 * The type of the operation that a server would run, or undefined if the text does not say.
 * It reads only the heads of the definitions, which saves browsers the weight of a parser.
 */
export function operationType(document: string, operationName?: string | null): OperationType | undefined {
  const chosen = definitionHeads(document).filter(
    ([keyword, name]) => keyword !== 'fragment' && (!operationName || name === operationName),
  );
  if (chosen.length !== 1) return undefined;
  const [head] = chosen;
  const [keyword] = head;
  if (keyword === '{') return 'query';
  if (keyword === 'query' && head.some((token, i) => token === '@' && head[i + 1] === 'live'))
    return 'live query';
  return keyword === 'query' || keyword === 'mutation' || keyword === 'subscription' ? keyword : undefined;
}

/** Each definition's tokens outside its brackets: the keyword, then the name if it has one. */
function definitionHeads(document: string): string[][] {
  const heads: string[][] = [];
  let head: string[] = [];
  let depth = 0;
  for (const [token] of document.matchAll(TOKEN)) {
    if (token[0] === '#' || token[0] === '"') continue;
    if (depth === 0) head.push(token);
    if (token === '{' || token === '(') depth++;
    if (token === '}' || token === ')') depth--;
    if (token === '}' && depth === 0) {
      heads.push(head);
      head = [];
    }
  }
  return heads;
}
