import { AsyncLocalStorage } from 'node:async_hooks';
import type { MaybePromise } from '../support/maybe-promise.js';
import type { Hub } from './hub.js';

/** What an owner sees of a pub/sub's source. */
export interface OwnedSource {
  readonly hub: Hub;
  /** What opening its topics added to the pub/sub's memory. Gives 0 from the second call on. */
  takeAddedBytes(): number;
  return(): unknown;
}

/** A subscription whose own iterator reads from sources, as an async generator around `pubsub.subscribe` does. */
export interface SourceOwner {
  readonly ended: boolean;
  /** Calls `use` with a new context of the subscriber's. */
  withContext<T>(use: (context: unknown) => MaybePromise<T>): MaybePromise<T>;
  /** The owner returns the sources that it holds when it ends, since a generator that is waiting cannot. */
  hold(source: OwnedSource): void;
  release(source: OwnedSource): void;
}

/** Follows a call of `next` across its awaits. Before Node.js 24 this slows every promise, so it needs a pub/sub. */
const pulls = new AsyncLocalStorage<{ owner: SourceOwner | undefined }>();
let processHasPubSub = false;
let calling: SourceOwner | undefined;

/** Says that this process has a pub/sub, so that an iterator may reach one of its sources. */
export function expectSources(): void {
  processHasPubSub = true;
}

/** The owner whose iterator's `next` is being called right now. */
export function directOwner(): SourceOwner | undefined {
  return calling;
}

/** The owner whose unfinished call of `next` has led here, perhaps through awaits. */
export function currentOwner(): SourceOwner | undefined {
  return calling ?? pulls.getStore()?.owner;
}

/** Runs `pull`, and ties the sources that it makes or reads to `owner`. */
export async function pullAs<T>(owner: SourceOwner, pull: () => MaybePromise<T>): Promise<T> {
  const store: { owner: SourceOwner | undefined } = { owner };
  try {
    return await callAs(owner, processHasPubSub ? () => pulls.run(store, pull) : pull);
  } finally {
    // A timer or a connection that was made meanwhile keeps the store, and may serve others later.
    store.owner = undefined;
  }
}

function callAs<T>(owner: SourceOwner, pull: () => T): T {
  const outer = calling;
  calling = owner;
  try {
    return pull();
  } finally {
    calling = outer;
  }
}
