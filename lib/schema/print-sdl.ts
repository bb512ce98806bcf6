import { getDocumentNodeFromSchema } from '@graphql-tools/utils';
import {
  type ASTNode,
  type ConstArgumentNode,
  type ConstDirectiveNode,
  type DefinitionNode,
  type DocumentNode,
  GraphQLSchema,
  Kind,
  print,
  visit,
} from 'graphql';
import { declarationsFor } from './type-defs.js';

/** The schema as SDL, with its applied directives, and with the declaration of each of ours that it uses. */
export function printSdl(schema: GraphQLSchema): string {
  const used = new Set<string>();
  const document = visit(getDocumentNodeFromSchema(withoutOperationTypes(schema)), {
    leave(node: ASTNode) {
      if (!('directives' in node) || !node.directives?.length) return undefined;
      const uses = (node.directives as ConstDirectiveNode[]).map(fromListEntry).map(withEnumValues);
      for (const { name } of uses) used.add(name.value);
      // Pothos states each use twice: in `extensions`, and in a syntax tree that it makes up.
      return { ...node, directives: [...new Map(uses.map((use) => [print(use), use])).values()] };
    },
  });
  return print({
    ...document,
    definitions: [...document.definitions, ...undeclared(schema, document, used)],
  });
}

/** graphql-tools would write to these nodes, which are the application's. */
function withoutOperationTypes(schema: GraphQLSchema): GraphQLSchema {
  const { astNode, extensionASTNodes, ...config } = schema.toConfig();
  return new GraphQLSchema({
    ...config,
    astNode: astNode && { ...astNode, operationTypes: [] },
    extensionASTNodes: extensionASTNodes.map((node) => ({ ...node, operationTypes: [] })),
  });
}

/** graphql-tools reads a list in `extensions.directives` as a record, which gives `@0(name: "x", args: {…})`. */
function fromListEntry(use: ConstDirectiveNode): ConstDirectiveNode {
  const [name, args] = ['name', 'args'].map(
    (key) => use.arguments?.find((arg) => arg.name.value === key)?.value,
  );
  if (!/^\d/.test(use.name.value) || name?.kind !== Kind.STRING) return use;
  return {
    kind: Kind.DIRECTIVE,
    name: { kind: Kind.NAME, value: name.value },
    arguments:
      args?.kind === Kind.OBJECT ? args.fields.map((field) => ({ ...field, kind: Kind.ARGUMENT })) : [],
  };
}

/** Code gives `apply` as a string. */
function withEnumValues(use: ConstDirectiveNode): ConstDirectiveNode {
  if (use.name.value !== 'authorize') return use;
  const toEnum = (arg: ConstArgumentNode): ConstArgumentNode =>
    arg.name.value === 'apply' && arg.value.kind === Kind.STRING
      ? { ...arg, value: { kind: Kind.ENUM, value: arg.value.value } }
      : arg;
  return { ...use, arguments: use.arguments?.map(toEnum) ?? [] };
}

function undeclared(
  schema: GraphQLSchema,
  document: DocumentNode,
  used: ReadonlySet<string>,
): DefinitionNode[] {
  const lacks = (name: string): boolean => used.has(name) && !schema.getDirective(name);
  return asOneDeclaration(declarationsFor(document)).filter((node) =>
    node.kind === Kind.DIRECTIVE_DEFINITION
      ? lacks(node.name.value)
      : lacks('authorize') && node.kind === Kind.ENUM_TYPE_DEFINITION && !schema.getType(node.name.value),
  );
}

/** A schema that uses both kinds of `@cost` gets two declarations of it, which SDL does not allow. */
function asOneDeclaration({ first: [weighted], last }: ReturnType<typeof declarationsFor>): DefinitionNode[] {
  if (weighted?.kind !== Kind.DIRECTIVE_DEFINITION) return last;
  const own = last
    .filter((node) => node.kind === Kind.DIRECTIVE_DEFINITION)
    .find(({ name }) => name.value === 'cost');
  const args = [...(weighted.arguments ?? []), ...(own?.arguments ?? [])];
  return [...last.filter((node) => node !== own), { ...weighted, arguments: args }];
}
