import { Payload } from '../../../protocol/payload.js';
import { hasRole } from '../../auth/authorizer.js';
import type { Rule } from '../../auth/rules.js';
import type { User } from '../../auth/user.js';
import type { FieldPlan } from '../../execution/plan.js';
import type { Request } from '../../pipeline/request.js';
import type { Scope } from '../../pipeline/scope.js';
import type { Trigger } from '../../pubsub/trigger.js';
import { usesOf } from '../../schema/directives.js';
import type { Field } from '../../schema/fields.js';
import { Cancellation } from '../../support/cancellation.js';
import { detached } from '../../support/detached.js';
import { isThenable, type MaybePromise } from '../../support/maybe-promise.js';
import { WatchedObject } from './mutation-detection.js';

export interface GroupMember {
  readonly user: User | null;
  readonly ended: boolean;
  newScope(cancellation: Cancellation, onViewerRead: (what: string) => void): Scope;
}

/** What a trigger caches for a group. The promise of a running execution gives undefined for a private result. */
type SharedResult = Payload | Promise<Payload | undefined> | 'private';

/** The key under which a trigger caches how its event looked before any member's filter saw it. */
const WATCHED_EVENT = {};

/**
 * Subscribers for whom a trigger gives the same bytes. Each member reads at its own pace, so none waits for another's
 * filter or client. The first member to reach a trigger is its leader: it executes, and caches the result there.
 */
export class Group {
  members = 0;
  /** Why a result last depended on the viewer. */
  lastViewerRead: string | undefined;
  /** Each running execution has a signal of its own, so that its leader's leaving disturbs nobody. */
  readonly #running = new Set<Cancellation>();
  /** Each member's latest execution that read its viewer, and so belongs to that member alone. */
  #private: WeakMap<GroupMember, Cancellation> | undefined;
  readonly #rules: readonly Rule[];
  readonly #roleOutcomes: readonly boolean[];

  /** `onViewerRead` hears why a result depends on the viewer. */
  constructor(
    founder: Request,
    private readonly onViewerRead: (what: string, readers: readonly FieldPlan[]) => void,
    private readonly onEmpty: () => void,
  ) {
    this.#rules = founder.prepared.survey.rules;
    this.#roleOutcomes = roleOutcomes(founder);
  }

  /** `readers` are the fields of which one has read the viewer, if a resolver did. */
  warn(what: string, readers: readonly FieldPlan[] = []): void {
    this.lastViewerRead = what;
    this.onViewerRead(what, readers);
  }

  /** The result, if another member has made it and it is ready. */
  knownResult(member: GroupMember, trigger: Trigger): Payload | undefined {
    const result = trigger.cached(this);
    const isReady = result instanceof Payload && !result.hasHoles && !result.isFinal;
    return isReady && this.#fits(member.user) ? result : undefined;
  }

  /** A promise while the shared execution of this trigger is running. It never rejects. */
  whenExecuted(trigger: Trigger): Promise<unknown> | undefined {
    const result = trigger.cached(this);
    return result instanceof Promise ? result : undefined;
  }

  /** To be called before a member's filter or policies see the event. */
  rememberEvent(trigger: Trigger): void {
    if (trigger.cached(WATCHED_EVENT) === undefined)
      trigger.cache(WATCHED_EVENT, new WatchedObject(trigger.event));
  }

  /** Calls `execute` if the member is the leader. Gives undefined, now or later, if the member must execute alone. */
  resultFor(
    member: GroupMember,
    trigger: Trigger,
    execute: (scope: Scope) => MaybePromise<Payload>,
  ): MaybePromise<Payload | undefined> {
    if (!this.#fits(member.user) || this.#eventWasChanged(trigger)) return undefined;
    const result = trigger.cached(this) as SharedResult | undefined;
    if (result === 'private') return undefined;
    // The member's own `context` function may have entered a store with its user by now.
    return result ?? detached(() => this.#lead(member, trigger, execute));
  }

  leave(member: GroupMember): void {
    this.#private?.get(member)?.cancel();
    this.members--;
    if (this.members > 0) return;
    for (const cancellation of this.#running) cancellation.cancel();
    this.onEmpty();
  }

  /** False if the application has changed a user's roles in place, which nothing announces. */
  #fits(user: User | null): boolean {
    const rules = this.#rules;
    for (let i = 0; i < rules.length; i++)
      if (hasRole(rules[i], user) !== this.#roleOutcomes[i]) return false;
    return true;
  }

  #eventWasChanged(trigger: Trigger): boolean {
    const event = trigger.cached(WATCHED_EVENT) as WatchedObject | undefined;
    if (!event?.hasChanged) return false;
    this.warn('a write to the event');
    return true;
  }

  #lead(
    leader: GroupMember,
    trigger: Trigger,
    execute: (scope: Scope) => MaybePromise<Payload>,
  ): MaybePromise<Payload> {
    // The slowest reader of a topic pins what its events cache, so a group of one caches nothing there.
    const followers = new Followers(this, trigger, this.members > 1 || trigger.kind === 'change');
    const cancellation = new Cancellation();
    let hasWarned = false;
    const scope: Scope = leader.newScope(cancellation, (what) => {
      const { resolving, awaited = [] } = scope.execution ?? {};
      // After an `await` there is no telling which resolver is running, only which ones may be.
      if (!hasWarned) this.warn(what, resolving ? [resolving] : [...awaited]);
      hasWarned = true;
      followers.settle(undefined);
      this.#makePrivate(leader, cancellation);
    });
    const share = (payload: Payload): void => {
      if (followers.areSettled) return;
      const isShareable = this.#fits(scope.user) && !this.#eventWasChanged(trigger);
      followers.settle(isShareable ? payload : undefined);
    };

    const result = execute(scope);
    // No filter has run meanwhile, and what resolvers wrote without reading the viewer is no note about one.
    if (!followers.areSettled && trigger.cached(WATCHED_EVENT))
      trigger.cache(WATCHED_EVENT, new WatchedObject(trigger.event));
    if (!isThenable(result)) {
      share(result);
      return result;
    }
    followers.makeWait();
    this.#running.add(cancellation);
    void result.then(share, () => followers.settle(undefined)).then(() => this.#running.delete(cancellation));
    return result;
  }

  #makePrivate(member: GroupMember, cancellation: Cancellation): void {
    if (member.ended) return cancellation.cancel();
    this.#private ??= new WeakMap();
    this.#private.set(member, cancellation);
  }
}

/** The members who reach a trigger after its leader. */
class Followers {
  areSettled: boolean;
  #resolve: ((payload: Payload | undefined) => void) | undefined;

  constructor(
    private readonly group: Group,
    private readonly trigger: Trigger,
    areExpected: boolean,
  ) {
    this.areSettled = !areExpected;
  }

  makeWait(): void {
    if (!this.areSettled) this.trigger.cache(this.group, new Promise((resolve) => (this.#resolve = resolve)));
  }

  /** Gives them the result, or undefined if each must execute alone. Only the first call counts. */
  settle(payload: Payload | undefined): void {
    if (this.areSettled) return;
    this.areSettled = true;
    this.trigger.cache(this.group, payload?.keep() ?? 'private', payload?.json.length);
    this.#resolve?.(payload);
  }
}

const sharedFields = new WeakMap<Field, boolean>();

/** `__typename` needs no directive, since clients add it by themselves. */
export function isShared({ definition }: FieldPlan): boolean {
  const known = sharedFields.get(definition);
  if (known !== undefined) return known;
  const hasDirective = definition.name === '__typename' || usesOf(definition, 'shared').length > 0;
  sharedFields.set(definition, hasDirective);
  return hasDirective;
}

export function roleOutcomes({ prepared, user }: Request): boolean[] {
  return prepared.survey.rules.map((rule) => hasRole(rule, user));
}
