import {
  type ASTNode,
  type DefinitionNode,
  type DocumentNode,
  getNamedType,
  type GraphQLSchema,
  isEnumType,
  isTypeDefinitionNode,
  Kind,
  parse,
  print,
  visit,
} from 'graphql';
import { directiveTypeDefs } from './directives.js';
import { objectFields } from './fields.js';

// `ApplyPolicy`, the enum of `@authorize(apply:)`, is the only type that the server adds to a schema.

const NAME = 'ApplyPolicy';
const OTHER_NAME = 'AuthorizeApplyPolicy';
const VALUES = ['BEFORE_RESOLVER', 'AFTER_RESOLVER', 'VALIDATION'];
/** A copy of the enum that an application has written out may lack this value. */
const OPTIONAL_VALUE = 'ADMISSION';

function isOurEnum(node: ASTNode): boolean {
  if (node.kind !== Kind.ENUM_TYPE_DEFINITION || node.name.value !== NAME) return false;
  const values = node.values?.map(({ name }) => name.value) ?? [];
  return hasOnlyOurValues(values) && VALUES.every((value) => values.includes(value));
}

function hasOnlyOurValues(values: readonly string[]): boolean {
  return values.every((value) => value === OPTIONAL_VALUE || VALUES.includes(value));
}

/** The server's declarations. If the application has an `ApplyPolicy` of its own, the enum gets a free name. */
export function ownDeclarations({ definitions }: DocumentNode): readonly DefinitionNode[] {
  const types = definitions.filter(isTypeDefinitionNode).filter((node) => !isOurEnum(node));
  const taken = new Set(types.map(({ name }) => name.value));
  let name = taken.has(NAME) ? OTHER_NAME : NAME;
  while (taken.has(name)) name += '_';
  return parse(directiveTypeDefs.replaceAll(NAME, name)).definitions;
}

/** Drops a copy of `directiveTypeDefs`' enum and `@authorize` that would be merged into the application's type. */
export function withoutClashingCopy(document: DocumentNode): DocumentNode {
  const { definitions } = document;
  const hasOwn = definitions.some(
    (node) => isTypeDefinitionNode(node) && node.name.value === NAME && !isOurEnum(node),
  );
  if (!hasOwn) return document;
  const ours = new Set(
    parse(directiveTypeDefs)
      .definitions.map(print)
      .filter((text) => text.includes(NAME)),
  );
  const isCopy = (node: DefinitionNode): boolean =>
    isOurEnum(node) || (node.kind === Kind.DIRECTIVE_DEFINITION && ours.has(print(node)));
  return { ...document, definitions: definitions.filter((node) => !isCopy(node)) };
}

/** Throws for a schema in which graphql-tools has merged the enum with a type of the application's. */
export function checkEnumIsOurs(schema: GraphQLSchema): void {
  const apply = schema.getDirective('authorize')?.args.find(({ name }) => name === 'apply');
  const type = getNamedType(apply?.type);
  if (!isEnumType(type) || type.name !== NAME) return;
  const values = type.getValues().map(({ name }) => name);
  if (!VALUES.every((value) => values.includes(value))) return;
  const isResult = [...objectFields(schema)].some(({ field }) => getNamedType(field.type) === type);
  if (hasOnlyOurValues(values) && !isResult) return;
  throw new Error(
    `The schema's type "${NAME}" clashes with the enum of that name in directiveTypeDefs. ` +
      `Rename the enum: directiveTypeDefs.replaceAll('${NAME}', '${OTHER_NAME}').`,
  );
}

/** A subgraph's SDL without the enum, which composition would publish, and without the argument that needs it. */
export function withoutOurEnum(sdl: string): string {
  if (!sdl.includes(NAME)) return sdl;
  const document = parse(sdl, { noLocation: true });
  const ours = document.definitions.find(isOurEnum);
  let isNeeded = ours === undefined;
  const isApply = ({ name }: { name: { value: string } }): boolean => name.value === 'apply';
  const stripped = visit(document, {
    EnumTypeDefinition: (node) => (node === ours ? null : undefined),
    DirectiveDefinition(node) {
      if (node.name.value !== 'authorize' || !node.arguments?.some(isApply)) return undefined;
      return { ...node, arguments: node.arguments.filter((argument) => !isApply(argument)) };
    },
    Directive(node) {
      // A subgraph may ask for `@authorize` to be kept in the supergraph.
      if (print(node).endsWith('composeDirective(name: "@authorize")')) isNeeded = true;
      if (node.name.value !== 'authorize' || !node.arguments?.some(isApply)) return undefined;
      return { ...node, arguments: node.arguments.filter((argument) => !isApply(argument)) };
    },
    NamedType(node) {
      if (node.name.value === NAME) isNeeded = true;
    },
  });
  return isNeeded ? sdl : print(stripped);
}
