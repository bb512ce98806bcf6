import { channel } from 'node:diagnostics_channel';
import { LRUCache } from 'lru-cache';
import type { LiveCause, LiveExecutionDiagnostics, LiveOperationStats } from '../../api/live.js';

/** Clients choose the names, so both their number and their length are bounded. */
const MAX_NAMES = 1000;
const MAX_NAME_LENGTH = 128;
/** No operation can have this name. */
const ANONYMOUS = '(anonymous)';

const executions = channel('molinillo:live:execution');

interface Tally {
  executions: number;
  readonly causes: Partial<Record<LiveCause, number>>;
  lastKey: string | undefined;
  notSharedBecause: string | undefined;
}

/** Counts live executions by operation name, for `server.stats()` and the diagnostics channel. */
export class LiveStats {
  readonly #byName = new LRUCache<string, Tally>({ max: MAX_NAMES });

  count(execution: LiveExecutionDiagnostics): void {
    const name = execution.operationName?.slice(0, MAX_NAME_LENGTH) ?? ANONYMOUS;
    const tally = this.#byName.get(name) ?? this.#add(name);
    tally.executions++;
    tally.causes[execution.cause] = (tally.causes[execution.cause] ?? 0) + 1;
    tally.lastKey = execution.key ?? tally.lastKey;
    tally.notSharedBecause = execution.notSharedBecause;
    if (executions.hasSubscribers) executions.publish(execution);
  }

  snapshot(): Record<string, LiveOperationStats> {
    return Object.fromEntries([...this.#byName].map(([name, tally]) => [name, structuredClone(tally)]));
  }

  #add(name: string): Tally {
    const tally = { executions: 0, causes: {}, lastKey: undefined, notSharedBecause: undefined };
    // The name is a view of its document, which a copy does not keep alive.
    this.#byName.set(structuredClone(name), tally);
    return tally;
  }
}
