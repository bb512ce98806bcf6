import { denial } from '../../auth/authorizer.js';
import type { Rule } from '../../auth/rules.js';
import type { Variables } from '../../execution/graphql-version.js';
import type { Runner } from '../../pipeline/runner.js';
import type { Scope } from '../../pipeline/scope.js';
import type { Occasion } from '../../pubsub/trigger.js';
import type { Filter } from '../../pubsub/source.js';
import { type AsyncContext, currentContext } from '../../support/detached.js';
import { andThen, type MaybePromise } from '../../support/maybe-promise.js';
import { differ, type Look, lookAt, lookAtContext, lookAtStores } from './mutation-detection.js';
import type { RootField } from '../root-field.js';

/** What is asked about one subscriber before an event is executed: its filter, and the policies that are never shared. */
export class Inquiry {
  /** Where the asking left a note that resolvers could read. Looked for only in a group. */
  noted: string | undefined;
  /** As the asking left it, for the execution to go on in. */
  asyncContext: AsyncContext | undefined;
  #before: { context: Look; stores: Look | undefined } | undefined;

  constructor(
    readonly scope: Scope,
    private readonly occasion: Occasion,
    private readonly inGroup: boolean,
  ) {}

  /** Whether the filter lets the event pass. */
  filter(filter: Filter | undefined): MaybePromise<boolean> {
    const { scope } = this;
    return andThen(scope.context(), (context) => {
      if (this.inGroup) {
        scope.usedInstance = false;
        this.#before = {
          context: lookAtContext(context),
          stores: scope.isPlain ? undefined : lookAtStores(),
        };
      }
      const verdict = filter ? filter(this.occasion.event, context, this.occasion.topic) : true;
      return andThen(verdict, (passed) => passed === true && this.#keepContext());
    });
  }

  /** Throws if a rule under `VALIDATION` denies. Outside a group, the root's own rules are left to its guard. */
  policies(
    runner: Runner,
    rules: readonly Rule[],
    root: RootField,
    variables: () => Variables,
  ): MaybePromise<boolean> {
    const { scope } = this;
    return andThen(runner.allows(rules, scope), (valid) => {
      if (!valid) throw denial(scope.user);
      if (!this.inGroup) return this.#keepContext();
      if (!root.hasPolicy) return this.#findNotes();
      const call = root.call(scope, variables(), this.occasion.event);
      const args = lookAt(call.args);
      return andThen(root.allows(scope, this.occasion.event, call), (allowed) => {
        scope.rootAllowed = allowed;
        scope.rootArgs = call.args;
        if (differ(args, lookAt(call.args))) this.noted = 'the arguments';
        return this.#findNotes();
      });
    });
  }

  #findNotes(): true {
    const { context, stores = [] } = this.#before!;
    const { scope } = this;
    if (scope.usedInstance || differ(context, lookAtContext(scope.context()))) this.noted = 'the context';
    else if (differ(stores, lookAtStores())) this.noted = 'an AsyncLocalStorage';
    return this.#keepContext();
  }

  #keepContext(): true {
    this.asyncContext = currentContext();
    return true;
  }
}
