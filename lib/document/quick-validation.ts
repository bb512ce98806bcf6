import {
  DirectiveLocation,
  type DirectiveNode,
  type DocumentNode,
  doTypesOverlap,
  type FieldNode,
  type FragmentDefinitionNode,
  getNamedType,
  getNullableType,
  type GraphQLCompositeType,
  type GraphQLSchema,
  type GraphQLType,
  isCompositeType,
  isInputType,
  isNonNullType,
  isTypeSubTypeOf,
  isUnionType,
  Kind,
  type NamedTypeNode,
  type OperationDefinitionNode,
  OperationTypeNode,
  type SelectionNode,
  type SelectionSetNode,
  typeFromAST,
  TypeNameMetaFieldDef,
} from 'graphql';
import type { Fragments } from '../execution/collect-fields.js';
import { QuickLiterals, type VariableUse } from './quick-literals.js';
import { STANDARD_RULES } from './standard-rules.js';

// Most documents are plainly valid, which one walk can tell at a fraction of the cost of graphql-js's visitors.
// This walk never refuses: whatever is wrong, rare or in doubt is left to graphql-js, its verdict and its messages.

/** A version of graphql-js with any other rule validates every document itself. */
const KNOWN_RULES = `
  DeferStreamDirectiveLabel DeferStreamDirectiveOnRootField DeferStreamDirectiveOnValidOperations
  ExecutableDefinitions FieldsOnCorrectType FragmentsOnCompositeTypes KnownArgumentNames KnownDirectives
  KnownFragmentNames KnownOperationTypes KnownTypeNames LoneAnonymousOperation MaxIntrospectionDepth
  NoFragmentCycles NoUndefinedVariables NoUnusedFragments NoUnusedVariables
  PossibleFragmentSpreads ProvidedRequiredArguments ScalarLeafs SingleFieldSubscriptions
  StreamDirectiveOnListField UniqueArgumentNames UniqueDirectivesPerLocation UniqueFragmentNames
  UniqueInputFieldNames UniqueOperationNames UniqueVariableNames ValuesOfCorrectType VariablesAreInputTypes
  VariablesInAllowedPosition`.split(/\s+/);
const KNOWS_ALL_RULES = STANDARD_RULES.every(({ name }) => KNOWN_RULES.includes(name.replace(/Rule$/, '')));

/** Well short of where graphql-js gives up on following fragments and their variables. */
const MAX_FRAGMENT_WORK = 10_000;
const NONE: readonly never[] = [];
const OPERATION_LOCATIONS = {
  query: DirectiveLocation.QUERY,
  mutation: DirectiveLocation.MUTATION,
  subscription: DirectiveLocation.SUBSCRIPTION,
};

/** What an operation or a fragment refers to. */
interface References {
  readonly spreads: string[];
  readonly uses: VariableUse[];
}

const literals = new QuickLiterals();

/** Whether a document surely passes the specification's rules, that of merging fields aside. */
export function isPlainlyValid(schema: GraphQLSchema, ast: DocumentNode, fragments: Fragments): boolean {
  return KNOWS_ALL_RULES && new Walk(schema, fragments).document(ast);
}

class Walk {
  /** Null while the fragment is being walked, so that a cycle shows. */
  readonly #walked = new Map<string, References | null>();
  #work = 0;

  constructor(
    private readonly schema: GraphQLSchema,
    private readonly fragments: Fragments,
  ) {}

  document({ definitions }: DocumentNode): boolean {
    const operations = definitions.filter((node) => node.kind === Kind.OPERATION_DEFINITION);
    if (operations.length > 1) {
      const names = new Set(operations.map(({ name }) => name?.value));
      if (names.size < operations.length || names.has(undefined)) return false;
    }
    if (!operations.every((node) => this.#operation(node))) return false;
    // Anything else is a fragment that is unused or defined twice, or no executable definition.
    return operations.length + this.#walked.size === definitions.length;
  }

  #operation(node: OperationDefinitionNode): boolean {
    const root = this.schema.getRootType(node.operation);
    const own: References = { spreads: [], uses: [] };
    if (!root || (node.operation === OperationTypeNode.SUBSCRIPTION && !hasOneBareField(node))) return false;
    return (
      this.#directives(node.directives, OPERATION_LOCATIONS[node.operation], own) &&
      this.#selections(node.selectionSet, root, own) &&
      this.#variables(node, own)
    );
  }

  #variables({ variableDefinitions = NONE }: OperationDefinitionNode, own: References): boolean {
    const declared = new Map<string, { type: GraphQLType; given: boolean; used: boolean }>();
    for (const { variable, type: node, defaultValue, directives } of variableDefinitions) {
      const type = typeFromAST(this.schema, node);
      if (!isInputType(type) || declared.has(variable.name.value)) return false;
      if (defaultValue && !literals.accepts(defaultValue, type, own.uses)) return false;
      if (!this.#directives(directives, DirectiveLocation.VARIABLE_DEFINITION, own)) return false;
      const given = isNonNullType(type) || (defaultValue !== undefined && defaultValue.kind !== Kind.NULL);
      declared.set(variable.name.value, { type: getNullableType(type), given, used: false });
    }
    // The loop also visits the entries that it adds.
    const reached = new Set([own]);
    for (const { spreads, uses } of reached) {
      this.#work += 1 + spreads.length + uses.length;
      if (this.#work > MAX_FRAGMENT_WORK) return false;
      for (const name of spreads) reached.add(this.#walked.get(name)!);
      for (const { name, type, required } of uses) {
        const variable = declared.get(name);
        if (!variable || (required && !variable.given)) return false;
        if (!isTypeSubTypeOf(this.schema, variable.type, type)) return false;
        variable.used = true;
      }
    }
    for (const { used } of declared.values()) if (!used) return false;
    return true;
  }

  #selections({ selections }: SelectionSetNode, parent: GraphQLCompositeType, own: References): boolean {
    for (const node of selections) if (!this.#selection(node, parent, own)) return false;
    return selections.length > 0;
  }

  #selection(node: SelectionNode, parent: GraphQLCompositeType, own: References): boolean {
    if (node.kind === Kind.FIELD) return this.#field(node, parent, own);
    if (node.kind === Kind.INLINE_FRAGMENT) {
      const type = node.typeCondition ? this.#narrow(parent, node.typeCondition) : parent;
      if (!type || !this.#directives(node.directives, DirectiveLocation.INLINE_FRAGMENT, own)) return false;
      return this.#selections(node.selectionSet, type, own);
    }
    const fragment = this.fragments[node.name.value] as FragmentDefinitionNode | undefined;
    const type = fragment && this.#narrow(parent, fragment.typeCondition);
    if (!type || !this.#directives(node.directives, DirectiveLocation.FRAGMENT_SPREAD, own)) return false;
    own.spreads.push(node.name.value);
    return this.#fragment(fragment, type);
  }

  #fragment({ name, directives, selectionSet }: FragmentDefinitionNode, type: GraphQLCompositeType): boolean {
    const known = this.#walked.get(name.value);
    if (known !== undefined) return known !== null;
    const own: References = { spreads: [], uses: [] };
    this.#walked.set(name.value, null);
    if (!this.#directives(directives, DirectiveLocation.FRAGMENT_DEFINITION, own)) return false;
    if (!this.#selections(selectionSet, type, own)) return false;
    this.#walked.set(name.value, own);
    return true;
  }

  /** `__schema` and `__type` have a rule of their own, and are not found here. */
  #field(node: FieldNode, parent: GraphQLCompositeType, own: References): boolean {
    const { name, arguments: args = NONE, selectionSet } = node;
    let field = isUnionType(parent) ? undefined : parent.getFields()[name.value];
    if (name.value === '__typename') field = TypeNameMetaFieldDef;
    if (!field || !this.#directives(node.directives, DirectiveLocation.FIELD, own)) return false;
    if (args.length + field.args.length > 0 && !literals.acceptsMembers(args, field, own.uses)) return false;
    const type = getNamedType(field.type);
    if (!isCompositeType(type)) return selectionSet === undefined;
    return selectionSet !== undefined && this.#selections(selectionSet, type, own);
  }

  #narrow(parent: GraphQLCompositeType, { name }: NamedTypeNode): GraphQLCompositeType | undefined {
    const type = this.schema.getType(name.value);
    return isCompositeType(type) && doTypesOverlap(this.schema, type, parent) ? type : undefined;
  }

  #directives(nodes: readonly DirectiveNode[] | undefined, at: DirectiveLocation, own: References): boolean {
    if (!nodes?.length) return true;
    const seen = new Set<string>();
    return nodes.every(({ name: { value: name }, arguments: args = NONE }) => {
      const directive = this.schema.getDirective(name);
      // graphql 17 has rules for these two.
      if (name === 'defer' || name === 'stream' || seen.has(name)) return false;
      seen.add(name);
      return directive?.locations.includes(at) && literals.acceptsMembers(args, directive, own.uses);
    });
  }
}

function hasOneBareField({ selectionSet: { selections } }: OperationDefinitionNode): boolean {
  const [node] = selections;
  if (selections.length !== 1 || node.kind !== Kind.FIELD) return false;
  return !node.directives?.length && !node.name.value.startsWith('__');
}
