import { AsyncLocalStorage } from 'node:async_hooks';
import type { MaybePromise } from '../support/maybe-promise.js';
import type { Hub } from './hub.js';

/** What a puller sees of a source. */
export interface Pulled {
  readonly hub: Hub;
  return(): unknown;
}

/** A subscription whose own iterator reads from sources, as an async generator around `pubsub.subscribe` does. */
export interface Puller {
  readonly ended: boolean;
  /** Calls `use` with a new context of the subscriber's. */
  withContext<T>(use: (context: unknown) => MaybePromise<T>): MaybePromise<T>;
  /** It returns the sources that it holds when it ends, since a generator that waits cannot. */
  hold(source: Pulled): void;
  letGo(source: Pulled): void;
}

/** Follows a pull across its awaits. Before Node.js 24 it slows every promise, so it stays off without a pub/sub. */
const pulls = new AsyncLocalStorage<{ puller: Puller | undefined }>();
let anySource = false;
let direct: Puller | undefined;

/** Says that this process has a pub/sub, and so that a pull may come to one. */
export function expectSources(): void {
  anySource = true;
}

/** The puller whose `next` is being called right now. */
export function directPuller(): Puller | undefined {
  return direct;
}

/** The puller whose unfinished pull has led here, perhaps through awaits. */
export function currentPuller(): Puller | undefined {
  return direct ?? pulls.getStore()?.puller;
}

/** Runs `pull`, and ties the sources that it makes or reads to `puller`. */
export async function pullFor<T>(puller: Puller, pull: () => MaybePromise<T>): Promise<T> {
  const ticket = { puller: puller as Puller | undefined };
  try {
    return await pullNow(puller, anySource ? () => pulls.run(ticket, pull) : pull);
  } finally {
    // A timer or a connection that was made meanwhile keeps the store, and may serve others later.
    ticket.puller = undefined;
  }
}

function pullNow<T>(puller: Puller, pull: () => T): T {
  const outer = direct;
  direct = puller;
  try {
    return pull();
  } finally {
    direct = outer;
  }
}
