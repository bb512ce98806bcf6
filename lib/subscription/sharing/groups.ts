import type { GraphQLSchema } from 'graphql';
import type { Request } from '../../pipeline/request.js';
import { usesOf } from '../../schema/directives.js';
import type { Field } from '../../schema/fields.js';
import type { Logger } from '../../support/logger.js';
import { Group, roleOutcomes } from './group.js';

/** A server's groups. */
export class Groups {
  readonly #sharedFields = new Map<Field, string>();
  readonly #warned = new Set<string>();
  readonly #byServices = new Map<unknown, Map<string, Group>>();

  constructor(
    schema: GraphQLSchema,
    private readonly logger: Logger,
    private readonly onEmpty: (group: Group) => void,
  ) {
    const root = schema.getSubscriptionType();
    for (const field of Object.values(root?.getFields() ?? {})) {
      if (usesOf(field, 'shared').length > 0) this.#sharedFields.set(field, `${root!.name}.${field.name}`);
    }
  }

  /** Undefined unless the field is `@shared` and its source is the pub/sub's own. */
  join(request: Request, field: Field, topics: readonly string[] | undefined): Group | undefined {
    const place = this.#sharedFields.get(field);
    const key = place === undefined || topics === undefined ? undefined : keyOf(request, topics);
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
        this.onEmpty(group!);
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
function keyOf(request: Request, topics: readonly string[]): string | undefined {
  const { params, prepared, text, user } = request;
  const given = params.variables ?? {};
  const variables = prepared.operation.variableDefinitions?.map(({ variable: { name } }) =>
    Object.hasOwn(given, name.value) ? [given[name.value]] : [],
  );
  const roles = roleOutcomes(request);
  try {
    if (!isPlainJson(variables)) return undefined;
    return JSON.stringify([topics, prepared.operation.name?.value, variables, user !== null, roles]) + text;
  } catch {
    // A cycle, or a getter that throws.
    return undefined;
  }
}

/** Server code may have put values among the variables that JSON cannot tell apart. Those are never shared. */
function isPlainJson(value: unknown): boolean {
  if (typeof value === 'number') return Number.isFinite(value);
  if (value == null || typeof value === 'string' || typeof value === 'boolean') return true;
  if (typeof value !== 'object' || ('toJSON' in value && typeof value.toJSON === 'function')) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  if (prototype === Array.prototype) return (value as unknown[]).every(isPlainJson);
  return (prototype === Object.prototype || prototype === null) && Object.values(value).every(isPlainJson);
}
