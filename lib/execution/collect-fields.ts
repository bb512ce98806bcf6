import {
  type FieldNode,
  type FragmentDefinitionNode,
  getDirectiveValues,
  GraphQLIncludeDirective,
  type GraphQLObjectType,
  type GraphQLSchema,
  GraphQLSkipDirective,
  isAbstractType,
  Kind,
  type NamedTypeNode,
  type SelectionNode,
  type SelectionSetNode,
} from 'graphql';
import type { Variables } from './graphql-version.js';
import { withoutText } from './source-text.js';

export type Fragments = Readonly<Record<string, FragmentDefinitionNode>>;

/** The specification's CollectFields: the fields that `sets` select on `type`, by response key, in order. */
export function collectFields(
  { schema, fragments }: { schema: GraphQLSchema; fragments: Fragments },
  type: GraphQLObjectType,
  sets: readonly SelectionSetNode[],
  variables: Variables,
): Map<string, FieldNode[]> {
  const fields = new Map<string, FieldNode[]>();
  const spread = new Set<string>();

  function collect({ selections }: SelectionSetNode): void {
    for (const node of selections) {
      if (node.kind === Kind.FRAGMENT_SPREAD && spread.has(node.name.value)) continue;
      if (!isIncluded(node, variables)) continue;
      if (node.kind === Kind.FIELD) {
        const key = (node.alias ?? node.name).value;
        if (!fields.get(key)?.push(node)) fields.set(key, [node]);
        continue;
      }
      if (node.kind === Kind.FRAGMENT_SPREAD) spread.add(node.name.value);
      const fragment = node.kind === Kind.FRAGMENT_SPREAD ? fragments[node.name.value] : node;
      if (applies(schema, fragment.typeCondition, type)) collect(fragment.selectionSet);
    }
  }

  sets.forEach(collect);
  return fields;
}

export function applies(
  schema: GraphQLSchema,
  condition: NamedTypeNode | undefined,
  type: GraphQLObjectType,
): boolean {
  const wanted = condition ? schema.getType(condition.name.value) : type;
  return wanted === type || (isAbstractType(wanted) && schema.isSubType(wanted, type));
}

export function isIncluded(node: SelectionNode, { native }: Variables): boolean {
  if (!node.directives?.length) return true;
  return withoutText(
    node,
    () =>
      getDirectiveValues(GraphQLSkipDirective, node, native)?.if !== true &&
      getDirectiveValues(GraphQLIncludeDirective, node, native)?.if !== false,
  );
}
