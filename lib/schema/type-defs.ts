import type { IExecutableSchemaDefinition } from '@graphql-tools/schema';
import { getDocumentNodeFromSchema, isDocumentNode } from '@graphql-tools/utils';
import {
  type DefinitionNode,
  type DirectiveDefinitionNode,
  type DocumentNode,
  isSchema,
  Kind,
  parse,
  print,
  Source,
  type ValueNode,
  visit,
} from 'graphql';
import { ownDeclarations, withoutClashingCopy } from './apply-policy.js';

type TypeDefs = IExecutableSchemaDefinition['typeDefs'];

const OWN_COST_ARGUMENTS = ['complexity', 'multipliers', 'defaultMultiplier'];
const LIST_SIZE = `directive @listSize(assumedSize: Int, slicingArguments: [String!], slicingArgumentDefaultValue: Int,
  sizedFields: [String!], requireOneSlicingArgument: Boolean = true) on FIELD_DEFINITION`;

/** The application's `typeDefs` and the declarations of our directives, ready for graphql-tools to merge. */
export function withDeclarations(typeDefs: TypeDefs): DocumentNode {
  const given: DocumentNode = { kind: Kind.DOCUMENT, definitions: definitionsIn(typeDefs) };
  const document = withoutRepeatedRoles(withoutClashingCopy(given));
  const { first, last } = declarationsFor(document);
  return { ...document, definitions: [...first, ...document.definitions, ...last] };
}

/**
 * Of two declarations, merging keeps the first's arguments and the last's "repeatable", without which it would pool
 * the roles of several `@authorize`.
 */
export function declarationsFor(document: DocumentNode): Record<'first' | 'last', DefinitionNode[]> {
  const declared = new Map<string, DirectiveDefinitionNode>();
  const weights: ValueNode[] = [];
  let usesOwnCost = false;
  let usesListSize = false;
  visit(document, {
    DirectiveDefinition: (node) => void declared.set(node.name.value, node),
    Directive({ name, arguments: args = [] }) {
      usesListSize ||= name.value === 'listSize';
      if (name.value !== 'cost') return;
      weights.push(...args.filter((arg) => arg.name.value === 'weight').map((arg) => arg.value));
      usesOwnCost ||= args.length === 0 || args.some((arg) => OWN_COST_ARGUMENTS.includes(arg.name.value));
    },
  });

  const first: DefinitionNode[] = [];
  let last = [...ownDeclarations(document)];
  const declaresWeight = declared.get('cost')?.arguments?.some((arg) => arg.name.value === 'weight');
  if (declaresWeight || weights.length > 0) {
    // Where both kinds of `@cost` are used, `weight` must be optional.
    if (usesOwnCost || !declaresWeight) first.push(...parse(costWithWeight(weights)).definitions);
    if (!usesOwnCost) last = last.filter((node) => !('name' in node && node.name?.value === 'cost'));
  }
  if (usesListSize && !declared.has('listSize')) last.push(...parse(LIST_SIZE).definitions);
  return { first, last };
}

function costWithWeight(weights: readonly ValueNode[]): string {
  const type = weights.some((weight) => weight.kind === Kind.STRING) ? 'String' : 'Float';
  return `directive @cost(weight: ${type})
    on SCALAR | OBJECT | FIELD_DEFINITION | ARGUMENT_DEFINITION | ENUM | INPUT_FIELD_DEFINITION`;
}

/** Merging drops `roles: ["a", "a"]` as a repeat of `["a", "b"]`, which is as long and has each of its items. */
function withoutRepeatedRoles(document: DocumentNode): DocumentNode {
  return visit(document, {
    Directive: (node) => (node.name.value === 'authorize' ? undefined : false),
    ListValue: {
      leave: (node, _key, parent) =>
        parent && 'kind' in parent && parent.kind === Kind.ARGUMENT
          ? { ...node, values: [...new Map(node.values.map((role) => [print(role), role])).values()] }
          : undefined,
    },
  });
}

function definitionsIn(source: unknown, seen = new Set<unknown>()): readonly DefinitionNode[] {
  if (!source || seen.has(source)) return [];
  seen.add(source);
  if (typeof source === 'function') return definitionsIn((source as () => unknown)(), seen);
  if (Array.isArray(source)) return source.flatMap((item) => definitionsIn(item, seen));
  if (typeof source === 'string' || source instanceof Source) return parse(source).definitions;
  if (isSchema(source)) return getDocumentNodeFromSchema(source).definitions;
  if (isDocumentNode(source)) return definitionsIn(source.definitions, seen);
  // A definition, or something that graphql-tools will name in its error.
  return [source as DefinitionNode];
}
