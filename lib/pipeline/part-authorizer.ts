import { getNullableType, isLeafType, type ResponsePath } from 'graphql';
import { type Authorizer, denial, type FieldInput, type UserFollower } from '../auth/authorizer.js';
import type { Rule } from '../auth/rules.js';
import { haveSameRights, type User } from '../auth/user.js';
import { andThen, type MaybePromise } from '../support/maybe-promise.js';
import type { Request } from './request.js';
import type { Scope } from './scope.js';

/** Rules that later parts depend on, and their verdict for the user of `scope`. */
interface Check {
  readonly rules: readonly Rule[];
  readonly input: Omit<FieldInput, 'context'> | undefined;
  scope: Scope;
  verdict: MaybePromise<boolean>;
}

/**
 * Authorizes an operation with `@defer` or `@stream` as its socket's user is now. When that user's rights change,
 * later parts get a new context, and the rules that let the operation reach a part are checked again.
 */
export class PartAuthorizer implements UserFollower {
  #scope: Scope;
  #lastSeenUser: User | null;
  readonly #validation: Check;
  /** The checks of guarded objects and lists, by the path of their parent and then by their response key. */
  readonly #checks = new WeakMap<object, Map<string | number, Check[]>>();

  constructor(
    private readonly authorizer: Authorizer,
    private readonly request: Request,
    private readonly firstScope: Scope,
  ) {
    this.#scope = firstScope;
    this.#lastSeenUser = firstScope.user;
    const rules = request.prepared.validationRules;
    this.#validation = { rules, input: undefined, scope: firstScope, verdict: true };
  }

  get user(): User | null {
    return this.#currentScope().user;
  }

  allows(rules: readonly Rule[], input: FieldInput): MaybePromise<boolean> {
    const scope = this.#currentScope();
    const check = { rules, input, scope, verdict: this.#ask(scope, rules, input) };
    const { path, returnType } = input.info;
    if (!isLeafType(getNullableType(returnType))) this.#remember(path, check);
    return check.verdict;
  }

  /** Undefined until the user's rights change. Then gives the context for a part, or rejects if the part is denied. */
  readonly admit = (path: ResponsePath | undefined): Promise<unknown> | undefined =>
    this.#currentScope() === this.firstScope ? undefined : this.#admitAgain(path);

  async #admitAgain(path: ResponsePath | undefined): Promise<unknown> {
    const scope = this.#currentScope();
    for (const check of this.#checksAbove(path)) {
      if (check.scope !== scope) {
        check.verdict = this.#ask(scope, check.rules, check.input);
        check.scope = scope;
      }
      if (!(await check.verdict)) throw denial(scope.user);
    }
    const context = await scope.context();
    return scope === this.#currentScope() ? context : this.#admitAgain(path);
  }

  #currentScope(): Scope {
    const { user } = this.request.caller;
    if (user === this.#lastSeenUser) return this.#scope;
    this.#lastSeenUser = user;
    if (!haveSameRights(user, this.#scope.user)) this.#scope = this.firstScope.withUser(user);
    return this.#scope;
  }

  #ask(scope: Scope, rules: readonly Rule[], input: Check['input']): MaybePromise<boolean> {
    return andThen(scope.context(), (context) => {
      const verdict = this.authorizer.allows(rules, scope.user, { ...input, context });
      return andThen(verdict, (allowed) => allowed && !this.firstScope.abandoned);
    });
  }

  /** Compiled code makes one path object for `info` and another for the value, so only the parent's can be a key. */
  #remember({ prev, key }: ResponsePath, check: Check): void {
    const siblings = this.#checks.get(prev ?? this) ?? new Map<string | number, Check[]>();
    siblings.set(key, [...(siblings.get(key) ?? []), check]);
    this.#checks.set(prev ?? this, siblings);
  }

  /** The outermost check comes first, as in an execution. */
  #checksAbove(path: ResponsePath | undefined): Check[] {
    if (path === undefined) return [this.#validation];
    const own = this.#checks.get(path.prev ?? this)?.get(path.key) ?? [];
    return [...this.#checksAbove(path.prev), ...own];
  }
}
