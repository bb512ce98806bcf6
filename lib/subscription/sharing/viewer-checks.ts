import type { Scope } from '../../pipeline/scope.js';
import { andThen, attempt, type MaybePromise } from '../../support/maybe-promise.js';
import type { Subscriber } from '../subscriber.js';
import {
  differ,
  type Fingerprint,
  fingerprintOf,
  fingerprintOfContext,
  fingerprintOfStores,
} from './mutation-detection.js';

/** Notices when a member's filter or policies leave a note that resolvers could read. That member then executes alone. */
export class ViewerChecks {
  readonly #contextBefore: Fingerprint;
  readonly #storesBefore: Fingerprint;
  #argumentsChanged = false;

  /** To be made just before the member's own code first sees `context`. */
  constructor(
    private readonly scope: Scope,
    private readonly context: object,
  ) {
    scope.usedInstance = false;
    this.#contextBefore = fingerprintOfContext(context);
    // Only `context` and `aroundExecution` can have entered a store so far.
    this.#storesBefore = scope.isPlain ? [] : fingerprintOfStores();
  }

  /** Leaves the verdict on the scope, where the guard around the root field's resolver finds it. */
  askRootPolicies(subscriber: Subscriber, event: unknown): MaybePromise<void> {
    const { root } = subscriber;
    const { scope } = this;
    if (!root.hasPolicy) return;
    const call = root.call(scope, subscriber.variables(), event);
    const argumentsBefore = fingerprintOf(call.args);
    const verdict = attempt<Scope['rootAllowed']>(
      () => root.allows(scope, event, call),
      (error) => ({ error }),
    );
    return andThen(verdict, (rootAllowed) => {
      scope.rootAllowed = rootAllowed;
      scope.rootArgs = call.args;
      this.#argumentsChanged = differ(argumentsBefore, fingerprintOf(call.args));
    });
  }

  /** Names where a note was left, or gives undefined if none was. */
  findNote(): string | undefined {
    if (this.scope.usedInstance || differ(this.#contextBefore, fingerprintOfContext(this.context)))
      return 'the context';
    if (differ(this.#storesBefore, fingerprintOfStores())) return 'an AsyncLocalStorage';
    return this.#argumentsChanged ? 'the arguments' : undefined;
  }
}
