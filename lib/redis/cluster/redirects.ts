import { setTimeout as sleep } from 'node:timers/promises';
import { LinkDownError, RefusalError } from '../link.js';

/** How long a command waits for a slot to finish moving, or for the cluster to elect a primary. */
const PATIENCE = 15_000;
const MAX_PAUSE = 100;

const REASONS: Record<string, string | undefined> = {
  MOVED: 'its nodes disagree on who has a slot',
  ASK: 'a slot is still being moved',
  TRYAGAIN: 'a slot is still being moved',
  CLUSTERDOWN: 'the cluster is down',
};

/** Whether the cluster turned a command away before running it. */
export function isRedirect(error: unknown): error is RefusalError {
  return error instanceof RefusalError && REASONS[error.code] !== undefined;
}

/** Tries until the cluster takes the command. `since` is when the wait began. */
export async function persist<T>(since: number, attempt: (count: number) => Promise<T>): Promise<T> {
  for (let count = 0; ; count++) {
    try {
      return await attempt(count);
    } catch (error) {
      if (!isRedirect(error)) throw error;
      if (performance.now() - since > PATIENCE) throw new LinkDownError(REASONS[error.code]!);
    }
    await sleep(Math.min(5 * 2 ** count, MAX_PAUSE));
  }
}
