import {
  type FieldNode,
  type FragmentDefinitionNode,
  getArgumentValues,
  getIntrospectionQuery,
  type GraphQLCompositeType,
  type GraphQLResolveInfo,
  type GraphQLSchema,
  isIntrospectionType,
  Kind,
  type OperationDefinitionNode,
  parse,
  type SelectionSetNode,
} from 'graphql';
import type { Variables } from '../execution/graphql-version.js';
import { codedError } from '../support/error-codes.js';
import { definitionOf, isIntrospection, narrow, type OperationInDocument, typeInside } from './survey.js';
import { CHARACTERS_PER_VALUE } from './weight.js';

// Introspection's lists have no `@cost`, and a few aliases under them repeat the whole schema. Its resolvers are
// pure, so the size of the answer can be counted first.

/** An answer may be so many times that of the standard query, or have so many values if that is more. */
const TIMES_STANDARD = 1.5;
const MIN_ALLOWANCE = 50_000;
/** These are slow to make, so they count for several values. */
const DEFAULT_VALUE_SIZE = 20;
const ERROR_SIZE = 100;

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

/** Stops counting once past `most`. */
function sizeOf(
  { schema, operation, fragments }: OperationInDocument,
  most: number,
  variables?: Variables,
): number {
  const info = { schema } as GraphQLResolveInfo;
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
    // Any other field counts as one object: its lists are left to `@cost`.
    const known = isIntrospection(node) || (isIntrospectionType(parent) && node.name.value !== '__typename');
    const value = known ? resolve(node, parent, source) : true;
    size +=
      ((node.alias?.value.length ?? 0) + (typeof value === 'string' ? value.length : 0)) /
      CHARACTERS_PER_VALUE;
    if (known && value && node.name.value === 'defaultValue') size += DEFAULT_VALUE_SIZE;
    if (!value || !node.selectionSet) return;
    const type = typeInside(parent, node);
    for (const item of Array.isArray(value) ? value : [value]) visit(node.selectionSet, type, item);
  }

  function resolve(node: FieldNode, parent: GraphQLCompositeType, source: unknown): unknown {
    const field = definitionOf(parent, node);
    try {
      const args = field.args.length > 0 ? getArgumentValues(field, node, variables?.native) : {};
      return field.resolve!(source, args, undefined, info);
    } catch {
      // Execution will report it.
      size += ERROR_SIZE;
      return undefined;
    }
  }

  visit(operation.selectionSet, schema.getRootType(operation.operation)!, undefined);
  return size;
}
