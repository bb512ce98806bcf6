import {
  type FieldNode,
  type GraphQLCompositeType,
  GraphQLError,
  type GraphQLOutputType,
  type GraphQLSchema,
  isLeafType,
  isListType,
  isNonNullType,
  isObjectType,
  Kind,
  type OperationDefinitionNode,
  type SelectionSetNode,
  type ValueNode,
} from 'graphql';
import type { Fragments } from '../execution/collect-fields.js';
import { COMPARES_META_FIELDS } from '../execution/graphql-version.js';
import { definitionOf } from '../schema/fields.js';
import { incrementalDirectiveOf } from '../schema/incremental.js';
import { narrow, typeInside } from './survey.js';

// The specification's "Field Selection Merging". graphql-js compares every two fields and every two fragments,
// which a few hundred fragments on one object make too slow. Agreeing is transitive, so here the fields that must
// agree are gathered, and each is compared with the first.

/** Fields of one response key have the same `shape`. Fields that can apply to one object also make the same `call`. */
type Aspect = 'shape' | 'call';

interface Selected {
  readonly node: FieldNode;
  readonly parent: GraphQLCompositeType;
  /** Undefined for a meta field, unless the installed graphql-js compares their shapes. */
  readonly shape: string | undefined;
  /** The type that the field's selections are on, if it has any. */
  readonly inside: GraphQLCompositeType | undefined;
  readonly call: number;
  readonly id: number;
}

/** The validation steps that are charged for gathering one field, and for starting on one group of fields. */
const FIELD_STEPS = 2;
const COMPARISON_STEPS = 8;

/** Checks that the fields of each response key can merge. The document must have passed all other rules. */
export class FieldMerging {
  readonly #selected = new Map<FieldNode, Selected>();
  readonly #calls = new Map<string, number>();
  readonly #checked = new Set<string>();

  constructor(
    private readonly schema: GraphQLSchema,
    private readonly fragments: Fragments,
    private readonly budget: { spend(steps: number): void },
    /** Whether the server has `incremental` on, so that the rule for `@stream` applies. */
    private readonly streams = false,
  ) {}

  /** Throws a `GraphQLError` for the first conflict. */
  check({ operation, selectionSet }: OperationDefinitionNode): void {
    const root = this.schema.getRootType(operation);
    if (!root) return;
    const groups = this.#collect([[selectionSet, root]]);
    this.#checkGroups(groups, 'call');
    this.#checkGroups(groups, 'shape');
  }

  #checkGroups(groups: readonly Selected[][], aspect: Aspect): void {
    for (const group of groups) {
      if (group.length === 1 && !group[0].inside) continue;
      if (aspect === 'shape' || group.length === 1) this.#compare(group, aspect);
      else for (const fields of byObjectType(group)) this.#compare(fields, aspect);
    }
  }

  #compare(fields: readonly Selected[], aspect: Aspect): void {
    this.budget.spend(COMPARISON_STEPS + fields.length);
    const first = fields.find((field) => field[aspect] !== undefined);
    const other = fields.find((field) => field[aspect] !== undefined && field[aspect] !== first![aspect]);
    if (other) throw conflict(first!, other, aspect);
    if (this.streams && aspect === 'shape' && fields.length > 1) checkNotStreamed(fields);

    const parents = fields.filter(({ inside }) => inside);
    if (parents.length === 0) return;
    const key = aspect + parents.map(({ id }) => id).join();
    if (this.#checked.has(key)) return;
    this.#checked.add(key);
    const groups = this.#collect(parents.map(({ node, inside }) => [node.selectionSet!, inside!]));
    this.#checkGroups(groups, aspect);
  }

  /** The fields of these sets and of their fragments, by response key. */
  #collect(sets: [SelectionSetNode, GraphQLCompositeType][]): Selected[][] {
    const groups = new Map<string, Selected[]>();
    const spread = new Set<string>();
    for (const [{ selections }, parent] of sets) {
      this.budget.spend(selections.length * FIELD_STEPS);
      for (const node of selections) {
        if (node.kind === Kind.FIELD) {
          const key = (node.alias ?? node.name).value;
          const field = this.#selected.get(node) ?? this.#describe(node, parent);
          if (!groups.get(key)?.push(field)) groups.set(key, [field]);
        } else if (node.kind === Kind.INLINE_FRAGMENT || !spread.has(node.name.value)) {
          if (node.kind === Kind.FRAGMENT_SPREAD) spread.add(node.name.value);
          const fragment = node.kind === Kind.INLINE_FRAGMENT ? node : this.fragments[node.name.value];
          sets.push([fragment.selectionSet, narrow(this.schema, parent, fragment)]);
        }
      }
    }
    return [...groups.values()];
  }

  #describe(node: FieldNode, parent: GraphQLCompositeType): Selected {
    const hasShape = COMPARES_META_FIELDS || !node.name.value.startsWith('__');
    const shape = hasShape ? shapeOf(definitionOf(parent, node).type) : undefined;
    const id = this.#selected.size;
    const text = node.name.value + printMembers(node.arguments ?? []);
    if (!this.#calls.has(text)) this.#calls.set(text, id);
    const inside = node.selectionSet && typeInside(parent, node);
    const field = { node, parent, inside, shape, call: this.#calls.get(text)!, id };
    this.#selected.set(node, field);
    return field;
  }
}

/** Fields on two object types never apply together. A field on an interface or a union may apply with any other. */
function* byObjectType(fields: readonly Selected[]): Generator<readonly Selected[]> {
  if (fields.every(({ parent }) => parent === fields[0].parent)) return yield fields;
  const byParent = new Map<GraphQLCompositeType, Selected[]>();
  for (const field of fields)
    if (!byParent.get(field.parent)?.push(field)) byParent.set(field.parent, [field]);
  const objects = [...byParent.keys()].filter(isObjectType);
  if (objects.length < 2) return yield fields;
  const anywhere = [...byParent].flatMap(([parent, own]) => (isObjectType(parent) ? [] : own));
  for (const type of objects) yield anywhere.concat(byParent.get(type)!);
}

function shapeOf(type: GraphQLOutputType): string {
  if (isNonNullType(type)) return `${shapeOf(type.ofType)}!`;
  if (isListType(type)) return `[${shapeOf(type.ofType)}]`;
  return isLeafType(type) ? type.name : '{}';
}

/** Arguments, or the fields of an input object, as text that does not depend on their order. */
function printMembers(members: readonly { name: { value: string }; value: ValueNode }[]): string {
  return [...members]
    .sort((a, b) => (a.name.value < b.name.value ? -1 : 1))
    .reduce((text, { name, value }) => `${text} ${name.value}:${printValue(value)}`, '');
}

function printValue(node: ValueNode): string {
  if (node.kind === Kind.OBJECT) return `{${printMembers(node.fields)}}`;
  if (node.kind === Kind.LIST)
    return `${node.values.reduce((text, item) => `${text} ${printValue(item)}`, '[')}]`;
  if (node.kind === Kind.VARIABLE) return `$${node.name.value}`;
  if (node.kind === Kind.STRING) return `"${node.value.length}"${node.value}`;
  return node.kind === Kind.NULL ? 'null' : String(node.value);
}

function checkNotStreamed(fields: readonly Selected[]): void {
  const streamed = fields.find(({ node }) => incrementalDirectiveOf(node));
  if (streamed)
    throw conflict(
      streamed,
      fields.find((field) => field !== streamed)!,
      'stream',
    );
}

const REASONS = {
  shape: 'they return conflicting types',
  call: 'they have differing arguments',
  stream: 'one of them has "@stream"',
};

function conflict({ node: a }: Selected, { node: b }: Selected, aspect: keyof typeof REASONS): GraphQLError {
  let reason = REASONS[aspect];
  if (aspect === 'call' && a.name.value !== b.name.value)
    reason = `"${a.name.value}" and "${b.name.value}" are different fields`;
  const key = (a.alias ?? a.name).value;
  return new GraphQLError(`Fields "${key}" conflict because ${reason}. Give them different aliases.`, {
    nodes: [a, b],
  });
}
