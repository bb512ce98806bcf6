import { ChosenStatus, type HttpAdvice } from '../pipeline/errors.js';
import type { Logger } from '../support/logger.js';
import type { Exchange } from './exchange.js';

/** Sets the headers that errors ask for in `extensions.http`, and gives the highest status that any asks for. */
export function followAdvice(
  exchange: Exchange,
  advice: readonly HttpAdvice[],
  logger: Logger,
): number | undefined {
  let highest: number | undefined;
  // One error may be thrown for each item of a list, and would set its cookie as often.
  for (const { status, headers } of new Set(advice)) {
    try {
      if (status != null && !isStatus(status)) throw new TypeError('Its "status" must be from 200 to 599.');
      if (status != null) highest = Math.max(highest ?? 0, status);
      for (const [name, value] of entriesOf(headers ?? {})) exchange.context.setHeader(name, value);
    } catch (err) {
      logger.error({ err }, 'The "extensions.http" of an error could not be applied.');
    }
  }
  const chosen = advice.findLast((one) => one instanceof ChosenStatus)?.status;
  return isStatus(chosen) ? chosen : highest;
}

export function isStatus(status: unknown): status is number {
  return Number.isInteger(status) && (status as number) >= 200 && (status as number) <= 599;
}

/** Apollo Server takes a `Map`, and Yoga a record. */
function entriesOf(headers: object): Iterable<[name: string, value: string]> {
  return Symbol.iterator in headers ? (headers as Map<string, string>) : Object.entries(headers);
}
