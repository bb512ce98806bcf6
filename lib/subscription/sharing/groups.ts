import type { FieldPlan } from '../../execution/plan.js';
import { coordinateOf } from '../../execution/runtime-type.js';
import type { Request } from '../../pipeline/request.js';
import type { Logger } from '../../support/logger.js';
import type { RootFields } from '../root-fields.js';
import type { Admission } from '../subscriber.js';
import { Group, isShared, roleOutcomes } from './group.js';

/** A server's groups. */
export class Groups {
  readonly #warned = new Set<string>();
  readonly #byServices = new Map<unknown, Map<string, Group>>();

  constructor(
    private readonly logger: Logger,
    private readonly onEmpty: (group: Group) => void,
  ) {}

  /** Undefined unless every root field is `@shared`, and the source is the pub/sub's own, which has `topics`. */
  join(admission: Admission, topics: readonly string[] | undefined): Group | undefined {
    const { fields } = admission.root;
    if (topics === undefined || !canShare(admission.root, admission.request)) return undefined;
    const key = keyOf(admission, topics);
    if (key === undefined) return undefined;
    const { request } = admission;
    const group =
      this.#byServices.get(request.services)?.get(key) ?? this.#create(request, key, nameOf(fields));
    group.members++;
    return group;
  }

  #create(founder: Request, key: string, coordinate: string): Group {
    const { services } = founder;
    const groups = this.#byServices.get(services) ?? new Map<string, Group>();
    const forget = (): void => {
      groups.delete(key);
      if (groups.size === 0) this.#byServices.delete(services);
      this.onEmpty(group);
    };
    const group = new Group(founder, (what, readers) => this.#warn(coordinate, what, readers), forget);
    groups.set(key, group);
    this.#byServices.set(services, groups);
    return group;
  }

  #warn(field: string, what: string, readers: readonly FieldPlan[]): void {
    const names = [...new Set(readers.map(({ shape }) => coordinateOf(shape)))];
    const warning = names.length === 1 ? `${field} ${names[0]}` : field;
    if (this.#warned.has(warning)) return;
    this.#warned.add(warning);
    const advice =
      names.length > 0 ? ` To keep the rest shared, put @perViewer on ${names.join(' or ')}.` : '';
    this.logger.warn(
      { field, read: what, ...(names.length > 0 && { readBy: names }) },
      `${field} is @shared, but its result depends on the viewer (${what}), so it is executed for each subscriber.${advice}`,
    );
  }
}

/** A `@perViewer` root field beside shared ones is left open like any other. */
function canShare({ fields }: RootFields, { prepared }: Request): boolean {
  const others = fields.filter((field) => !isShared(field));
  return (
    others.length === 0 ||
    (others.length < fields.length &&
      others.every(({ definition }) => prepared.perViewerFields?.has(definition)))
  );
}

/** A warning names the first of a live query's root fields, so that the schema bounds the number of warnings. */
function nameOf(fields: readonly FieldPlan[]): string {
  const field = fields.find(({ definition }) => definition.name !== '__typename');
  return field ? coordinateOf(field.shape) : '__typename';
}

/** All that a result can depend on without reading the viewer, `services` aside. */
function keyOf(
  { request, options, subscribeState }: Admission,
  topics: readonly string[],
): string | undefined {
  const { params, prepared, user } = request;
  const given = request.pluginVariables ?? params.variables ?? {};
  const variables = prepared.operation.variableDefinitions?.map(({ variable: { name } }) =>
    Object.hasOwn(given, name.value) ? [given[name.value]] : [],
  );
  // An execution can notice that it reads what `subscribe` left on the context only if its leader has that key.
  const inherited = subscribeState?.fields;
  const inheritedKeys = inherited ? Reflect.ownKeys(inherited).map(String) : [];
  const source = [topics, options.kind, inheritedKeys];
  // A plugin's `execute` also sees the name as it was sent, and variables that the operation does not declare.
  const pluginArgs = prepared.runsInPlugins ? [params.operationName, given] : undefined;
  const rights = [user !== null, roleOutcomes(request)];
  try {
    if (!isPlainJson([variables, pluginArgs])) return undefined;
    return (
      JSON.stringify([source, prepared.operation.name?.value, variables, pluginArgs, rights]) +
      prepared.document.text
    );
  } catch {
    // The variables have a cycle, or a getter that throws.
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
