import type { GraphQLSchema } from 'graphql';
import type { Payload } from '../../../protocol/payload.js';
import { hasRole } from '../../auth/authorizer.js';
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

  constructor(
    private readonly warn: (what: string) => void,
    private readonly onEmpty: () => void,
  ) {}

  /** Undefined, now or later, if the member must execute the event for itself. */
  payloadFor(
    member: Subscription,
    event: unknown,
    slot: Slot,
    rootAllowed: boolean | undefined,
  ): MaybePromise<Payload | undefined> {
    const known = slot.recall(this) as Outcome | undefined;
    return known === undefined ? this.#lead(member, event, slot, rootAllowed) : (known ?? undefined);
  }

  leave(): void {
    if (--this.members > 0) return;
    for (const cancellation of this.#running) cancellation.cancel();
    this.onEmpty();
  }

  #lead(
    member: Subscription,
    event: unknown,
    slot: Slot,
    rootAllowed: boolean | undefined,
  ): MaybePromise<Payload> {
    const { pipeline, caller } = member.operation;
    let tellWaiting: (payload: Payload | undefined) => void = ignore;
    let decided = false;
    const decide = (payload: Payload | undefined): void => {
      if (decided) return;
      decided = true;
      slot.remember(this, payload?.keep() ?? null);
      tellWaiting(payload);
    };
    const cancellation = new Cancellation();
    const scope = new Scope(pipeline.settings, caller, member.request, cancellation, (what) => {
      this.warn(what);
      decide(undefined);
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
    const group = this.#find(request.services, key, place);
    group.members++;
    return group;
  }

  #find(services: unknown, key: string, place: string): Group {
    const groups = this.#byServices.get(services) ?? new Map<string, Group>();
    let group = groups.get(key);
    if (group === undefined) {
      const forget = (): void => {
        groups.delete(key);
        if (groups.size === 0) this.#byServices.delete(services);
      };
      group = new Group((what) => this.#warn(place, what), forget);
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
function keyOf({ operation, prepared, text, user }: Request, topic: string): string | undefined {
  const given = operation.params.variables ?? {};
  const variables = prepared.operation.variableDefinitions?.map(({ variable: { name } }) =>
    Object.hasOwn(given, name.value) ? [given[name.value]] : [],
  );
  const roles = prepared.survey.rules.map((rule) => hasRole(rule, user));
  try {
    return (
      JSON.stringify([topic, prepared.operation.name?.value, variables, user !== null, roles], onlyJson) +
      text
    );
  } catch {
    return undefined;
  }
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
