import {
  type ASTVisitor,
  type DefinitionNode,
  type DocumentNode,
  type ExecutableDefinitionNode,
  type FragmentDefinitionNode,
  getNullableType,
  GraphQLError,
  type GraphQLType,
  isEnumType,
  isExecutableDefinitionNode,
  isInputObjectType,
  isListType,
  Kind,
  type SelectionSetNode,
  TokenKind,
  type ValidationContext,
  type ValueNode,
} from 'graphql';
import type { Limits } from '../api/limits.js';
import { codedError } from '../support/error-codes.js';
import { isIntrospection } from './survey.js';

// These checks count what a document would cost, before graphql-js parses or validates it.

/** Lines, escapes and control characters are no tokens, but lexing or printing allocates for each. */
// eslint-disable-next-line no-control-regex
const BREAK = /[\x00-\x1f\x7f-\x9f\\]/g;
const BREAKS_PER_TOKEN = 10;
/** Steps of validation allowed for each token. A step takes about a fifth of a microsecond. */
const STEPS_PER_TOKEN = 40;
const CHARACTERS_PER_STEP = 64;
/** Errors repeat names, and suggestions compare them letter by letter. */
export const MAX_NAME_LENGTH = 1024;

type Fragments = Readonly<Record<string, FragmentDefinitionNode | undefined>>;

export function limitError(limits: Limits, option: keyof Limits, problem: string): Error {
  return codedError('LIMIT_EXCEEDED', `${problem} limits.${option} (${limits[option]}) allows.`);
}

/** Refuses a text with too many lines and escapes. It runs before parsing. */
export function checkText(text: string, limits: Limits): void {
  let allowance = limits.maxTokens * BREAKS_PER_TOKEN;
  if (text.length <= allowance) return;
  for (BREAK.lastIndex = 0; BREAK.test(text);) {
    if (--allowance < 0)
      throw limitError(limits, 'maxTokens', 'The document has more lines and escapes than');
  }
}

/** A validation rule. For a wrong enum value, graphql-js would search for similar ones using 32 bytes a character. */
export function noLongEnumValues(context: ValidationContext): ASTVisitor {
  function check(node: ValueNode, type: GraphQLType | null | undefined): void {
    if (node.loc!.end - node.loc!.start <= MAX_NAME_LENGTH) return;
    const inner = getNullableType(type);
    if (isListType(inner)) {
      for (const item of node.kind === Kind.LIST ? node.values : [node]) check(item, inner.ofType);
    } else if (isInputObjectType(inner) && node.kind === Kind.OBJECT) {
      for (const { name, value } of node.fields) check(value, inner.getFields()[name.value]?.type);
    } else if (isEnumType(inner) && node.kind !== Kind.VARIABLE) {
      throw new GraphQLError(`Enum "${inner.name}" cannot represent so long a value.`, { nodes: node });
    }
  }
  return {
    Argument: ({ value }) => check(value, context.getInputType()),
    VariableDefinition: ({ defaultValue }) => defaultValue && check(defaultValue, context.getInputType()),
  };
}

/** Counts the steps that validation takes, and stops it as soon as they are too many. */
export class Meter {
  readonly #depths = new Map<ExecutableDefinitionNode, number>();
  #steps: number;

  constructor(
    private readonly fragments: Fragments,
    private readonly limits: Limits,
  ) {
    this.#steps = limits.maxTokens * STEPS_PER_TOKEN;
  }

  /** Checks depths and the lengths of names. It runs before validation. */
  checkDocument({ definitions }: DocumentNode): void {
    const operations = definitions.filter(({ kind }) => kind === Kind.OPERATION_DEFINITION).length;
    for (const definition of definitions) {
      const variables = this.#checkTokens(definition);
      // Several rules go through all fragments and their variables again for each operation.
      if (definition.kind === Kind.FRAGMENT_DEFINITION) this.spend(operations * (1 + variables));
      if (isExecutableDefinitionNode(definition)) this.#depthOf(definition);
    }
  }

  spend(steps: number): void {
    this.#steps -= steps;
    if (this.#steps >= 0) return;
    throw limitError(this.limits, 'maxTokens', 'The document takes more work to validate than');
  }

  /** Returns the number of variables. */
  #checkTokens({ loc }: DefinitionNode): number {
    let variables = 0;
    let inParentheses = 0;
    let depth = 0;
    for (let token = loc!.startToken; token !== loc!.endToken; token = token.next!) {
      const { kind, start, end } = token;
      // An error prints a value, which copies its text once for each level.
      this.spend((depth * (end - start)) / CHARACTERS_PER_STEP);
      if (kind === TokenKind.DOLLAR) variables++;
      else if (kind === TokenKind.PAREN_L) inParentheses++;
      else if (kind === TokenKind.PAREN_R) inParentheses--;
      else if (end - start > MAX_NAME_LENGTH && isWord(kind)) {
        throw codedError(
          'LIMIT_EXCEEDED',
          `A name or number in the document is longer than ${MAX_NAME_LENGTH} characters.`,
        );
      } else if (inParentheses === 0) continue;
      else if (kind === TokenKind.BRACE_R || kind === TokenKind.BRACKET_R) depth--;
      else if (kind === TokenKind.BRACE_L || kind === TokenKind.BRACKET_L) depth++;
      if (depth > this.limits.maxInputDepth)
        throw limitError(this.limits, 'maxInputDepth', 'A value in the document is nested deeper than');
    }
    return variables;
  }

  #depthOf(definition: ExecutableDefinitionNode | undefined): number {
    if (definition === undefined) return 0;
    if (!this.#depths.has(definition)) {
      // A cycle counts as nothing here; validation reports it.
      this.#depths.set(definition, 0);
      this.#depths.set(definition, this.#depthOfSet(definition.selectionSet));
    }
    return this.#depths.get(definition)!;
  }

  #depthOfSet(set: SelectionSetNode | undefined): number {
    let depth = 0;
    for (const node of set?.selections ?? []) {
      let inner =
        node.kind === Kind.FRAGMENT_SPREAD
          ? this.#depthOf(this.fragments[node.name.value])
          : this.#depthOfSet(node.selectionSet);
      if (node.kind === Kind.FIELD) {
        inner++;
        if (isIntrospection(node)) this.#spendOnPaths(node.selectionSet, new Set());
      }
      depth = Math.max(depth, inner);
    }
    if (depth <= this.limits.maxDepth) return depth;
    throw limitError(this.limits, 'maxDepth', 'The document is nested deeper than');
  }

  /** The rule on the depth of introspection follows every path through the fragments. */
  #spendOnPaths(set: SelectionSetNode | undefined, onPath: Set<string>): void {
    for (const node of set?.selections ?? []) {
      this.spend(4);
      if (node.kind !== Kind.FRAGMENT_SPREAD) this.#spendOnPaths(node.selectionSet, onPath);
      else if (!onPath.has(node.name.value)) {
        this.#spendOnPaths(this.fragments[node.name.value]?.selectionSet, onPath.add(node.name.value));
        onPath.delete(node.name.value);
      }
    }
  }
}

function isWord(kind: TokenKind): boolean {
  return kind === TokenKind.NAME || kind === TokenKind.INT || kind === TokenKind.FLOAT;
}
