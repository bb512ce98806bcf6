import type { LiveOptions } from '../../api/live.js';
import type { Hub } from '../../pubsub/hub.js';
import type { Invalidation, Invalidations } from '../../pubsub/invalidations.js';
import { KeyWatch } from '../../pubsub/key-watch.js';
import { hubOf } from '../../pubsub/pubsub.js';
import type { Settings } from '../../settings.js';
import { Semaphore } from '../../support/semaphore.js';
import type { MemoryBudget } from '../memory-budget.js';
import { LiveResultCache } from './result-cache.js';
import { Revisions } from './revisions.js';
import { LiveStats } from './stats.js';

const DEFAULT_THROTTLE_MS = 50;
const DEFAULT_MAX_AGE_MS = 5000;

/** What the `live` option adds to a server. */
export interface LiveQueries extends LiveOptions {
  readonly throttle: number;
  readonly maxAge: number;
  readonly hub: Hub;
  readonly invalidations: Invalidations;
  readonly stats: LiveStats;
}

/** What all of a server's live sources have in common. */
export class LiveRuntime {
  /** Undefined while the `live` option is off. Live fields then follow only their topics. */
  readonly queries: LiveQueries | undefined;
  /** Bounds live executions and the admissions that keys cause, so that a gap does not flood the database. */
  readonly permits: Semaphore;
  readonly results: LiveResultCache;
  readonly revisions: Revisions;

  constructor(
    { live, pubsub, limits }: Pick<Settings, 'live' | 'pubsub' | 'limits'>,
    readonly budget: MemoryBudget,
  ) {
    const hub = hubOf(pubsub);
    this.queries = live && hub ? liveQueries(live === true ? {} : live, hub) : undefined;
    this.permits = new Semaphore(limits.maxLiveExecutions);
    this.results = new LiveResultCache(budget, limits.maxSubscriptionBytes);
    this.revisions = new Revisions(this.results);
  }

  /** Undefined while the `live` option is off. */
  newKeyWatch(
    onInvalidated: (invalidation: Invalidation) => void,
    guardsAccess = false,
  ): KeyWatch | undefined {
    return this.queries && new KeyWatch(this.queries.invalidations, this.budget, onInvalidated, guardsAccess);
  }
}

function liveQueries(options: LiveOptions, hub: Hub): LiveQueries {
  const { throttle = DEFAULT_THROTTLE_MS, maxAge = DEFAULT_MAX_AGE_MS, poll, keyOf } = options;
  return {
    throttle,
    maxAge,
    poll,
    keyOf,
    hub,
    invalidations: hub.listenForInvalidations(),
    stats: new LiveStats(),
  };
}
