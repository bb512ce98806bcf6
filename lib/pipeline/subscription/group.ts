import type { GraphQLSchema } from 'graphql';
import type { Payload } from '../../../protocol/payload.js';
import { hasRole } from '../../auth/authorizer.js';
import type { Rule } from '../../auth/rules.js';
import type { User } from '../../auth/user.js';
import type { Slot } from '../../realtime/topic.js';
import { usesOf } from '../../schema/directives.js';
import type { Field } from '../../schema/fields.js';
import { Cancellation } from '../../support/cancellation.js';
import type { Logger } from '../../support/logger.js';
import { ignore, isThenable, type MaybePromise } from '../../support/maybe-promise.js';
import type { Request } from '../request.js';
import { runPlan } from '../run-plan.js';
import { Scope } from '../scope.js';
import type { Subscription } from './subscription.js';

/** A group's result for one event; null if it depends on the viewer. A promise gives undefined for that. */
type Outcome = Payload | null | Promise<Payload | undefined>;

/**
 * Subscribers for whom an event gives the same bytes. Each reads the topic at its own pace, so none waits for
 * another's filter or client. Whoever reaches an event first executes it, and leaves the result in its slot.
 */
export class Group {
  members = 0;
  /** Executions under way. They have signals of their own, so that one member's leaving disturbs nobody. */
  readonly #running = new Set<Cancellation>();
  /** Each member's latest execution that looked at its viewer, and so is that member's alone. */
  #private: WeakMap<Subscription, Cancellation> | undefined;
  readonly #rules: readonly Rule[];
  readonly #outcomes: readonly boolean[];

  constructor(
    founder: Request,
    private readonly warn: (what: string) => void,
    private readonly onEmpty: () => void,
  ) {
    this.#rules = founder.prepared.survey.rules;
    this.#outcomes = roleOutcomes(founder);
  }

  /** Undefined, now or later, if the member must execute the event for itself. */
  payloadFor(
    member: Subscription,
    event: unknown,
    slot: Slot,
    rootAllowed: boolean | undefined,
  ): MaybePromise<Payload | undefined> {
    if (!this.#fits(member.request.user)) return undefined;
    const known = slot.recall(this) as Outcome | undefined;
    return known === undefined ? this.#lead(member, event, slot, rootAllowed) : (known ?? undefined);
  }

  leave(member: Subscription): void {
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

  #lead(
    member: Subscription,
    event: unknown,
    slot: Slot,
    rootAllowed: boolean | undefined,
  ): MaybePromise<Payload> {
    const { pipeline, caller } = member.operation;
    let tellWaiting: (payload: Payload | undefined) => void = ignore;
    // The slowest reader of the topic pins what a slot remembers, so a group of one leaves nothing there.
    let decided = this.members === 1;
    const decide = (payload: Payload | undefined): void => {
      if (decided) return;
      decided = true;
      const shared = payload && this.#fits(scope.user) ? payload.keep() : undefined;
      slot.remember(this, shared ?? null);
      tellWaiting(shared);
    };
    const cancellation = new Cancellation();
    const scope = new Scope(pipeline.settings, caller, member.request, cancellation, (what) => {
      this.warn(what);
      decide(undefined);
      if (member.operation.ended) cancellation.cancel();
      else (this.#private ??= new WeakMap()).set(member, cancellation);
    });
    scope.rootAllowed = rootAllowed;

    const result = runPlan(member.request, scope, member.variables(), event);
    if (!isThenable(result)) {
      decide(result);
      return result;
    }
    if (!decided) slot.remember(this, new Promise((resolve) => (tellWaiting = resolve)));
    this.#running.add(cancellation);
    const bounded = member.bound(result, scope);
    void bounded.then(decide, () => decide(undefined)).then(() => this.#running.delete(cancellation));
    return bounded;
  }
}

/** A server's groups. */
export class Groups {
  readonly #sharedFields = new Map<Field, string>();
  readonly #warned = new Set<string>();
  readonly #byServices = new Map<unknown, Map<string, Group>>();

  constructor(
    schema: GraphQLSchema,
    private readonly logger: Logger,
  ) {
    const root = schema.getSubscriptionType();
    for (const field of Object.values(root?.getFields() ?? {})) {
      if (usesOf(field, 'shared').length > 0) this.#sharedFields.set(field, `${root!.name}.${field.name}`);
    }
  }

  /** Undefined unless the field is `@shared` and its source is a topic. */
  join(request: Request, field: Field, topic: string | undefined): Group | undefined {
    const place = this.#sharedFields.get(field);
    const key = place === undefined || topic === undefined ? undefined : keyOf(request, topic);
    if (place === undefined || key === undefined) return undefined;
    const group = this.#find(request, key, place);
    group.members++;
    return group;
  }

  #find(request: Request, key: string, place: string): Group {
    const { services } = request;
    const groups = this.#byServices.get(services) ?? new Map<string, Group>();
    let group = groups.get(key);
    if (group === undefined) {
      const forget = (): void => {
        groups.delete(key);
        if (groups.size === 0) this.#byServices.delete(services);
      };
      group = new Group(request, (what) => this.#warn(place, what), forget);
      this.#byServices.set(services, groups.set(key, group));
    }
    return group;
  }

  #warn(field: string, what: string): void {
    if (this.#warned.has(field)) return;
    this.#warned.add(field);
    this.logger.warn(
      { field, read: what },
      `${field} is @shared, but its result depends on the viewer (${what}), so it is executed for each subscriber.`,
    );
  }
}

/** All that a result can depend on without a look at the viewer, `services` aside. */
function keyOf(request: Request, topic: string): string | undefined {
  const { operation, prepared, text, user } = request;
  const given = operation.params.variables ?? {};
  const variables = prepared.operation.variableDefinitions?.map(({ variable: { name } }) =>
    Object.hasOwn(given, name.value) ? [given[name.value]] : [],
  );
  const roles = roleOutcomes(request);
  try {
    return (
      JSON.stringify([topic, prepared.operation.name?.value, variables, user !== null, roles], onlyJson) +
      text
    );
  } catch {
    return undefined;
  }
}

function roleOutcomes({ prepared, user }: Request): boolean[] {
  return prepared.survey.rules.map((rule) => hasRole(rule, user));
}

/** Server code may have put values among the variables that JSON cannot tell apart. Those are never shared. */
function onlyJson(this: Record<string, unknown>, key: string, value: unknown): unknown {
  const original = this[key];
  const faithful =
    typeof original === 'object' && original !== null
      ? [Object.prototype, Array.prototype, null].includes(Object.getPrototypeOf(original)) &&
        value === original
      : typeof original === 'number'
        ? Number.isFinite(original)
        : typeof original !== 'function' && typeof original !== 'symbol';
  if (!faithful) throw new TypeError('Not plain JSON.');
  return value;
}
