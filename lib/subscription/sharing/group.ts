import type { Payload } from '../../../protocol/payload.js';
import { hasRole } from '../../auth/authorizer.js';
import type { Rule } from '../../auth/rules.js';
import type { User } from '../../auth/user.js';
import type { Request } from '../../pipeline/request.js';
import type { Scope } from '../../pipeline/scope.js';
import type { Occasion } from '../../pubsub/trigger.js';
import { Cancellation } from '../../support/cancellation.js';
import { detached } from '../../support/detached.js';
import { ignore, isThenable, type MaybePromise } from '../../support/maybe-promise.js';
import { differ, type Look, lookAt } from './mutation-detection.js';

export interface Member {
  readonly user: User | null;
  readonly ended: boolean;
  newScope(cancellation: Cancellation, onRead: (what: string) => void): Scope;
  /** Executes an event in that scope, under the time-out. */
  run(event: unknown, scope: Scope): MaybePromise<Payload>;
}

/** A group's result for one event; null if it depends on the viewer. A promise gives undefined for that. */
type Outcome = Payload | null | Promise<Payload | undefined>;

/** The key under which an occasion remembers how its event looked before any member's filter saw it. */
const UNTOUCHED = {};

/**
 * Subscribers for whom an event gives the same bytes. Each reads the topic at its own pace, so none waits for
 * another's filter or client. Whoever reaches an event first executes it, and leaves the result with it.
 */
export class Group {
  members = 0;
  /** Executions under way. They have signals of their own, so that one member's leaving disturbs nobody. */
  readonly #running = new Set<Cancellation>();
  /** Each member's latest execution that looked at its viewer, and so is that member's alone. */
  #private: WeakMap<Member, Cancellation> | undefined;
  readonly #rules: readonly Rule[];
  readonly #outcomes: readonly boolean[];

  /** `warn` hears why a result depends on the viewer. */
  constructor(
    founder: Request,
    readonly warn: (what: string) => void,
    private readonly onEmpty: () => void,
  ) {
    this.#rules = founder.prepared.survey.rules;
    this.#outcomes = roleOutcomes(founder);
  }

  /** The result, if another member has made it and it is ready. */
  known(member: Member, occasion: Occasion): Payload | undefined {
    const known = occasion.recall(this) as Outcome | undefined;
    return known && !isThenable(known) && this.#fits(member.user) ? known : undefined;
  }

  /** A member's filter or policies are about to see the event. */
  beforeAsking(occasion: Occasion): void {
    if (occasion.recall(UNTOUCHED) === undefined) occasion.remember(UNTOUCHED, lookAt(occasion.event));
  }

  /** Undefined, now or later, if the member must execute the event for itself. */
  payloadFor(
    member: Member,
    occasion: Occasion,
    rootAllowed: boolean | undefined,
  ): MaybePromise<Payload | undefined> {
    if (!this.#fits(member.user) || this.#isTouched(occasion)) return undefined;
    const known = occasion.recall(this) as Outcome | undefined;
    if (known !== undefined) return known ?? undefined;
    // The member's own context function may have entered its user by now.
    return detached(() => this.#lead(member, occasion, rootAllowed));
  }

  leave(member: Member): void {
    this.#private?.get(member)?.cancel();
    if (--this.members > 0) return;
    for (const cancellation of this.#running) cancellation.cancel();
    this.onEmpty();
  }

  /** False if the application has changed a user's roles in place, which nothing announces. */
  #fits(user: User | null): boolean {
    const rules = this.#rules;
    for (let i = 0; i < rules.length; i++) if (hasRole(rules[i], user) !== this.#outcomes[i]) return false;
    return true;
  }

  #isTouched(occasion: Occasion): boolean {
    const untouched = occasion.recall(UNTOUCHED) as Look | undefined;
    if (untouched === undefined || !differ(untouched, lookAt(occasion.event))) return false;
    this.warn('a write to the event');
    return true;
  }

  #lead(member: Member, occasion: Occasion, rootAllowed: boolean | undefined): MaybePromise<Payload> {
    let tellWaiting: (payload: Payload | undefined) => void = ignore;
    // The slowest reader of the topic pins what its events remember, so a group of one leaves nothing there.
    let decided = this.members === 1 && !occasion.lasts;
    const decide = (payload: Payload | undefined): void => {
      if (decided) return;
      decided = true;
      const shared =
        payload && this.#fits(scope.user) && !this.#isTouched(occasion) ? payload.keep() : undefined;
      occasion.remember(this, shared ?? null, shared?.json.length);
      tellWaiting(shared);
    };
    const cancellation = new Cancellation();
    const scope = member.newScope(cancellation, (what) => {
      this.warn(what);
      decide(undefined);
      if (member.ended) cancellation.cancel();
      else (this.#private ??= new WeakMap()).set(member, cancellation);
    });
    scope.rootAllowed = rootAllowed;

    const result = member.run(occasion.event, scope);
    // No filter has run meanwhile, and what resolvers wrote without a look at the viewer is no note about one.
    if (!decided && occasion.recall(UNTOUCHED)) occasion.remember(UNTOUCHED, lookAt(occasion.event));
    if (!isThenable(result)) {
      decide(result);
      return result;
    }
    if (!decided) occasion.remember(this, new Promise((resolve) => (tellWaiting = resolve)));
    this.#running.add(cancellation);
    void result.then(decide, () => decide(undefined)).then(() => this.#running.delete(cancellation));
    return result;
  }
}

export function roleOutcomes({ prepared, user }: Request): boolean[] {
  return prepared.survey.rules.map((rule) => hasRole(rule, user));
}
