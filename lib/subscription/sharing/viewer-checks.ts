import type { RootVerdict } from '../../auth/authorizer.js';
import type { Scope } from '../../pipeline/scope.js';
import { andThen, attempt, inOrder, type MaybePromise } from '../../support/maybe-promise.js';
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
  /** A root field's policy has refused this member, who so gets a result of its own. */
  isDenied = false;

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

  /** Leaves the verdicts on the scope, where the guards around the root fields' resolvers find them. */
  askRootPolicies(subscriber: Subscriber, event: unknown): MaybePromise<void> {
    const { root } = subscriber;
    const { scope } = this;
    const parent = root.parentFor(event);
    return inOrder(root.fieldsWithPolicy, (field) => {
      const call = root.callOf(field, scope, subscriber.variables(), parent);
      const argumentsBefore = fingerprintOf(call.args);
      const verdict = attempt<RootVerdict['allowed']>(
        () => root.allowsResult(field, scope, parent, call),
        (error) => ({ error }),
      );
      return andThen(verdict, (allowed) => {
        scope.rootVerdicts = new Map(scope.rootVerdicts).set(field.key, { allowed, args: call.args });
        this.#argumentsChanged ||= differ(argumentsBefore, fingerprintOf(call.args));
        this.isDenied ||= allowed !== true;
      });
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
