import {
  type FieldNode,
  type FragmentDefinitionNode,
  getArgumentValues,
  getIntrospectionQuery,
  type GraphQLCompositeType,
  type GraphQLResolveInfo,
  type GraphQLSchema,
  Kind,
  type OperationDefinitionNode,
  parse,
  type SelectionSetNode,
} from 'graphql';
import type { Variables } from '../execution/graphql-version.js';
import { definitionOf, type Field } from '../schema/fields.js';
import { codedError } from '../support/error-codes.js';
import { isIntrospection, narrow, type OperationInDocument, typeInside } from './survey.js';
import { CHARACTERS_PER_VALUE } from './weight.js';

// Introspection's lists have no `@cost`, and a few aliases under them repeat the whole schema. Its resolvers are
// pure, so the size of the answer can be counted first.

/** An answer may be this many times as large as the standard query's, or have this many values if that is more. */
const TIMES_STANDARD = 1.5;
const MIN_ALLOWANCE = 50_000;
/** These fields are slow to resolve, so each counts for several values. */
const DEFAULT_VALUE_SIZE = 20;
const ERROR_SIZE = 100;

/** What is cached about a field node between its visits. */
interface Described {
  /** Undefined for a field outside introspection, which counts as one object. `@cost` covers such a field's lists. */
  readonly field: Field | undefined;
  readonly inside: GraphQLCompositeType | undefined;
  args?: Record<string, unknown>;
}

const allowances = new WeakMap<GraphQLSchema, number>();

export function checkIntrospectionSize(source: OperationInDocument, variables: Variables): void {
  const { schema } = source;
  if (!allowances.has(schema))
    allowances.set(schema, Math.max(MIN_ALLOWANCE, TIMES_STANDARD * sizeOf(standardQuery(schema), Infinity)));
  const allowance = allowances.get(schema)!;
  if (sizeOf(source, allowance, variables) <= allowance) return;
  throw codedError(
    'LIMIT_EXCEEDED',
    `The operation asks for more than ${TIMES_STANDARD} times what the standard introspection query does.`,
  );
}

function standardQuery(schema: GraphQLSchema): OperationInDocument {
  const text = getIntrospectionQuery({ inputValueDeprecation: true, specifiedByUrl: true });
  const [operation, ...rest] = parse(text).definitions as [
    OperationDefinitionNode,
    ...FragmentDefinitionNode[],
  ];
  return { schema, operation, fragments: Object.fromEntries(rest.map((node) => [node.name.value, node])) };
}

function describe(node: FieldNode, parent: GraphQLCompositeType): Described {
  const isMeta = isIntrospection(node) || (parent.name.startsWith('__') && node.name.value !== '__typename');
  return {
    field: isMeta ? definitionOf(parent, node) : undefined,
    inside: node.selectionSet && typeInside(parent, node),
  };
}

/** Stops counting once past `most`. */
function sizeOf(
  { schema, operation, fragments }: OperationInDocument,
  most: number,
  variables?: Variables,
): number {
  const info = { schema } as GraphQLResolveInfo;
  const known = new Map<FieldNode, Described>();
  let size = 0;

  function visit(set: SelectionSetNode, parent: GraphQLCompositeType, source: unknown): void {
    for (const node of set.selections) {
      if (++size > most) return;
      if (node.kind === Kind.FIELD) visitField(node, parent, source);
      else {
        const fragment = node.kind === Kind.FRAGMENT_SPREAD ? fragments[node.name.value] : node;
        visit(fragment.selectionSet, narrow(schema, parent, fragment), source);
      }
    }
  }

  function visitField(node: FieldNode, parent: GraphQLCompositeType, source: unknown): void {
    let described = known.get(node);
    if (!described) known.set(node, (described = describe(node, parent)));
    const { field, inside } = described;
    const value = field ? resolve(node, described, source) : true;
    size +=
      ((node.alias?.value.length ?? 0) + (typeof value === 'string' ? value.length : 0)) /
      CHARACTERS_PER_VALUE;
    if (field && value && node.name.value === 'defaultValue') size += DEFAULT_VALUE_SIZE;
    if (!value || !node.selectionSet) return;
    for (const item of Array.isArray(value) ? value : [value]) visit(node.selectionSet, inside!, item);
  }

  function resolve(node: FieldNode, described: Described, source: unknown): unknown {
    const field = described.field!;
    try {
      described.args ??= getArgumentValues(field, node, variables?.native);
      return field.resolve!(source, described.args, undefined, info);
    } catch {
      // Execution will report the bad argument.
      size += ERROR_SIZE;
      return undefined;
    }
  }

  visit(operation.selectionSet, schema.getRootType(operation.operation)!, undefined);
  return size;
}
