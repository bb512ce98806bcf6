import { type DocumentNode, getLocation, type Source } from 'graphql';

// For each error that it makes at a node, graphql-js scans the text up to that node. Thousands of errors in a long
// text would hold the event loop, and the locations that clients see come from the tokens. So once a long text has
// been read often, that scan gets an empty one. Anybody else who reads it always gets the text.

const MAX_SCANNED_TEXT = 4096;
const MAX_SCANNED_LINES = 50;
/** So many characters may be scanned in each period. That takes a few milliseconds. */
const SCAN_ALLOWANCE = 2_000_000;
const PERIOD_MS = 100;
/** What beginning on a line costs, in characters. */
const LINE_COST = 50;

/** Some versions read `source.body` again for each line of a scan. */
const READS_EACH_LINE = ((): boolean => {
  let reads = 0;
  getLocation(Object.defineProperty({}, 'body', { get: () => (reads++, '\n\n') }) as Source, 2);
  return reads > 1;
})();

export function guardLongText({ loc }: DocumentNode): void {
  const { source, endToken } = loc!;
  const text = source.body;
  if (text.length <= MAX_SCANNED_TEXT && endToken.line <= MAX_SCANNED_LINES) return;
  let readCost: number | undefined;
  let reads = 0;
  let periodEnd = 0;

  function body(): string {
    if (reads <= 0 && performance.now() >= periodEnd) {
      readCost ??= READS_EACH_LINE ? longestLine(text) + LINE_COST : text.length + endToken.line * LINE_COST;
      reads = Math.floor(SCAN_ALLOWANCE / readCost);
      periodEnd = performance.now() + PERIOD_MS;
    }
    return reads-- > 0 || !/\bgetLocations?\b/.test(callerOf(body)) ? text : '';
  }
  Object.defineProperty(source, 'body', { get: body, set() {} });
}

function longestLine(text: string): number {
  let longest = 0;
  for (let start = 0, end = 0; end >= 0; start = end + 1) {
    end = text.indexOf('\n', start);
    longest = Math.max(longest, (end < 0 ? text.length : end) - start);
  }
  return longest;
}

/** The name of the function that has called `callee`. */
function callerOf(callee: () => unknown): string {
  const { stackTraceLimit, prepareStackTrace } = Error;
  const trace = { stack: '' };
  // These do nothing where the intrinsics are frozen, and the stack's text has the name too.
  Reflect.set(Error, 'stackTraceLimit', 1);
  Reflect.set(Error, 'prepareStackTrace', (_: unknown, [site]: NodeJS.CallSite[]) => site?.getFunctionName());
  Error.captureStackTrace(trace, callee);
  const name = String(trace.stack);
  Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
  Reflect.set(Error, 'prepareStackTrace', prepareStackTrace);
  return name;
}
