import {
  type ArgumentNode,
  type FieldNode,
  getNamedType,
  type GraphQLCompositeType,
  type GraphQLSchema,
  Kind,
  type NamedTypeNode,
  type OperationDefinitionNode,
  type SelectionSetNode,
} from 'graphql';
import type { Authorizer } from '../auth/authorizer.js';
import type { Rule } from '../auth/rules.js';
import type { Fragments } from '../execution/collect-fields.js';
import { definitionOf, possibleFields } from '../schema/fields.js';

export interface OperationInDocument {
  readonly schema: GraphQLSchema;
  readonly operation: OperationDefinitionNode;
  readonly fragments: Fragments;
}

/** What an operation may touch, whatever its variables and its data turn out to be. */
export interface Survey {
  /** A `__schema` or `__type` field, if the operation has one. */
  readonly introspection: FieldNode | undefined;
  /** Whether the operation has a `@defer` or a `@stream`. */
  readonly incremental: boolean;
  /** The variables that decide a `@skip`, an `@include` or a `@defer`. */
  readonly conditions: readonly string[];
  readonly rules: readonly Rule[];
}

const CONDITIONAL = ['skip', 'include', 'defer'];

export function survey(
  { schema, operation, fragments }: OperationInDocument,
  authorizer: Authorizer,
): Survey {
  let introspection: FieldNode | undefined;
  let incremental = false;
  const conditions = new Set<string>();
  const rules = new Set<Rule>();
  const spread = new Set<string>();

  function visit(set: SelectionSetNode, parent: GraphQLCompositeType): void {
    for (const node of set.selections) {
      for (const { name, arguments: args } of node.directives ?? []) {
        if (name.value === 'defer' || name.value === 'stream') incremental = true;
        const value = CONDITIONAL.includes(name.value) ? args?.find(isCondition)?.value : undefined;
        if (value?.kind === Kind.VARIABLE) conditions.add(value.name.value);
      }
      if (node.kind === Kind.FIELD) visitField(node, parent);
      else if (node.kind === Kind.INLINE_FRAGMENT) visit(node.selectionSet, narrow(schema, parent, node));
      else if (!spread.has(node.name.value)) {
        spread.add(node.name.value);
        const fragment = fragments[node.name.value];
        visit(fragment.selectionSet, narrow(schema, parent, fragment));
      }
    }
  }

  function visitField(node: FieldNode, parent: GraphQLCompositeType): void {
    if (isIntrospection(node)) introspection ??= node;
    if (authorizer.guardsAnything) {
      for (const field of possibleFields(schema, parent, node.name.value)) {
        for (const rule of authorizer.rulesOf(field)) rules.add(rule);
      }
    }
    if (node.selectionSet) visit(node.selectionSet, typeInside(parent, node));
  }

  visit(operation.selectionSet, schema.getRootType(operation.operation)!);
  return { introspection, incremental, conditions: [...conditions], rules: [...rules] };
}

function isCondition({ name }: ArgumentNode): boolean {
  return name.value === 'if';
}

export function isIntrospection({ name }: FieldNode): boolean {
  return name.value === '__schema' || name.value === '__type';
}

/** The type that a fragment's selections are on. */
export function narrow(
  schema: GraphQLSchema,
  parent: GraphQLCompositeType,
  { typeCondition }: { readonly typeCondition?: NamedTypeNode | undefined },
): GraphQLCompositeType {
  return typeCondition ? (schema.getType(typeCondition.name.value) as GraphQLCompositeType) : parent;
}

/** The type that a valid field's selections are on. */
export function typeInside(parent: GraphQLCompositeType, node: FieldNode): GraphQLCompositeType {
  return getNamedType(definitionOf(parent, node).type) as GraphQLCompositeType;
}
