import {
  type ConstDirectiveNode,
  type GraphQLSchema,
  isEnumType,
  isInputObjectType,
  isInterfaceType,
  isIntrospectionType,
  isObjectType,
  valueFromASTUntyped,
} from 'graphql';
import { isRecord } from '../../protocol/request-params.js';

/** The text of the first release. TypeScript published it as the type of `directiveTypeDefs`, so that type must stay. */
const FIRST_TYPE_DEFS = `
directive @authorize(policy: String, roles: [String!], apply: ApplyPolicy! = BEFORE_RESOLVER) repeatable on OBJECT | FIELD_DEFINITION
enum ApplyPolicy { BEFORE_RESOLVER AFTER_RESOLVER VALIDATION }
directive @allowAnonymous on FIELD_DEFINITION
directive @cost(complexity: Int! = 1, multipliers: [String!], defaultMultiplier: Int) on FIELD_DEFINITION
directive @shared on FIELD_DEFINITION
`;

const TYPE_DEFS = `${FIRST_TYPE_DEFS.replace('VALIDATION', 'VALIDATION ADMISSION')}directive @perViewer on FIELD_DEFINITION\n`;

/** The SDL of Molinillo's directives, for a schema that is built elsewhere. It holds more than its literal type shows. */
export const directiveTypeDefs = TYPE_DEFS as typeof FIRST_TYPE_DEFS;

const NAMES = ['authorize', 'allowAnonymous', 'cost', 'listSize', 'shared', 'perViewer'] as const;

type DirectiveName = (typeof NAMES)[number];
export type DirectiveArgs = Record<string, unknown>;

type Annotated = { readonly directives?: readonly ConstDirectiveNode[] | undefined };

export interface SchemaElement {
  readonly astNode?: Annotated | null | undefined;
  readonly extensionASTNodes?: readonly Annotated[] | undefined;
  readonly extensions?: Readonly<Record<string, unknown>> | null | undefined;
}

/** The arguments of each use of a directive, from SDL and from `extensions.directives`. */
export function usesOf(element: SchemaElement, name: DirectiveName): DirectiveArgs[] {
  const fromSdl = [element.astNode, ...(element.extensionASTNodes ?? [])]
    .flatMap((node) => node?.directives ?? [])
    .filter((node) => node.name.value === name)
    .map((node) =>
      Object.fromEntries(
        (node.arguments ?? []).map((arg) => [arg.name.value, valueFromASTUntyped(arg.value)]),
      ),
    );
  return [...fromSdl, ...usesInCode(element, name)];
}

/** `extensions.directives` is a record or, from Pothos by default, a list. graphql-tools' reader would miss a list. */
export function usesInCode({ extensions }: SchemaElement, name: DirectiveName): DirectiveArgs[] {
  const declared = (extensions?.directives ?? {}) as
    { name: string; args?: unknown }[] | Record<string, unknown>;
  let uses: unknown[] = [];
  if (Array.isArray(declared))
    uses = declared.filter((use) => use.name === name).map((use) => use.args ?? {});
  else if (name in declared) uses = [declared[name]].flat();
  return uses.map((args) => (args === true ? {} : (args as DirectiveArgs)));
}

/** The defaults in the schema's own declaration of a directive, which may differ from ours. */
export function defaultsOf(schema: GraphQLSchema, name: DirectiveName): DirectiveArgs {
  const defaults: DirectiveArgs = {};
  for (const argument of schema.getDirective(name)?.args ?? []) {
    const literal = argument.astNode?.defaultValue;
    const value = literal ? valueFromASTUntyped(literal) : argument.defaultValue;
    if (value != null) defaults[argument.name] = value;
  }
  return defaults;
}

export function directiveError(name: DirectiveName, place: string, problem: string): Error {
  return new Error(`@${name} on ${place} ${problem}.`);
}

/** Throws for one of our directives in a place where it would silently do nothing. */
export function checkPlacement(schema: GraphQLSchema): void {
  function allow(element: SchemaElement, place: string, ...allowed: DirectiveName[]): void {
    for (const name of NAMES) {
      const uses = usesOf(element, name);
      // Other tools have a `@cost` and a `@listSize` too, in more places.
      if (uses.length > 0 && name !== 'cost' && name !== 'listSize' && !allowed.includes(name))
        throw directiveError(name, place, 'cannot be enforced there');
      // Other tools take `allowAnonymous: false` for a use of it, so it has no safe meaning.
      if (!uses.every(isRecord)) throw directiveError(name, place, 'needs its arguments as an object');
    }
  }

  allow(schema, 'the schema');
  for (const type of Object.values(schema.getTypeMap())) {
    if (isIntrospectionType(type)) continue;
    if (isObjectType(type)) allow(type, type.name, 'authorize');
    else allow(type, type.name);
    if (isEnumType(type)) for (const value of type.getValues()) allow(value, `${type.name}.${value.name}`);
    if (isInputObjectType(type)) {
      for (const field of Object.values(type.getFields())) allow(field, `${type.name}.${field.name}`);
    }
    if (!isObjectType(type) && !isInterfaceType(type)) continue;
    const allowed: DirectiveName[] = isObjectType(type)
      ? ['authorize', 'allowAnonymous', 'perViewer']
      : ['authorize', 'perViewer'];
    if (type === schema.getSubscriptionType() || type === schema.getQueryType()) allowed.push('shared');
    for (const field of Object.values(type.getFields())) {
      allow(field, `${type.name}.${field.name}`, ...allowed);
      for (const argument of field.args) allow(argument, `${type.name}.${field.name}(${argument.name}:)`);
    }
  }
}
