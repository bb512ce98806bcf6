import { setTimeout as sleep } from 'node:timers/promises';
import { RedisUnavailableError, RefusalError } from '../errors.js';

/** How long a command waits for a slot to finish moving, or for the cluster to elect a primary. */
const REDIRECT_TIMEOUT_MS = 15_000;
const MIN_RETRY_DELAY_MS = 5;
const MAX_RETRY_DELAY_MS = 100;

const REASONS_BY_CODE: Record<string, string> = {
  MOVED: 'its nodes disagree on who has a slot',
  ASK: 'a slot is still being moved',
  TRYAGAIN: 'a slot is still being moved',
  CLUSTERDOWN: 'the cluster is down',
};

/** Whether the cluster turned a command away without running it. */
export function isRedirect(error: unknown): error is RefusalError {
  return error instanceof RefusalError && Object.hasOwn(REASONS_BY_CODE, error.code);
}

/** Tries until the cluster takes the command. The time-out counts from `calledAt`. */
export async function retryRedirects<T>(calledAt: number, send: (retries: number) => Promise<T>): Promise<T> {
  for (let retries = 0; ; retries++) {
    try {
      return await send(retries);
    } catch (error) {
      if (!isRedirect(error)) throw error;
      const isOverdue = performance.now() - calledAt > REDIRECT_TIMEOUT_MS;
      if (isOverdue) throw new RedisUnavailableError(REASONS_BY_CODE[error.code]);
    }
    await sleep(Math.min(MIN_RETRY_DELAY_MS * 2 ** retries, MAX_RETRY_DELAY_MS));
  }
}
