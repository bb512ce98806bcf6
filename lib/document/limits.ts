import {
  type DocumentNode,
  type ExecutableDefinitionNode,
  type FieldNode,
  type FragmentDefinitionNode,
  isExecutableDefinitionNode,
  Kind,
  type SelectionSetNode,
  TokenKind,
} from 'graphql';
import type { Limits } from '../api/options.js';
import { codedError } from '../support/error-codes.js';

// What a document would cost is counted here before graphql-js is let near it.

/** Lines and escapes are no tokens, but the lexer allocates for each. This many are allowed for each token. */
const BREAKS_PER_TOKEN = 10;
/** Steps of validation allowed for each token. One takes about a fifth of a microsecond. */
const STEPS_PER_TOKEN = 40;
/** Errors repeat names, and suggestions compare them letter by letter. */
const MAX_NAME_LENGTH = 1024;

type Fragments = Readonly<Record<string, FragmentDefinitionNode | undefined>>;

export function limitError(limits: Limits, option: keyof Limits, problem: string): Error {
  return codedError('LIMIT_EXCEEDED', `${problem} limits.${option} (${limits[option]}) allows.`);
}

/** Before parsing. */
export function checkText(text: string, limits: Limits): void {
  let allowance = limits.maxTokens * BREAKS_PER_TOKEN;
  if (text.length <= allowance) return;
  for (const character of '\n\r\\') {
    for (let at = text.indexOf(character); at >= 0; at = text.indexOf(character, at + 1)) {
      if (--allowance < 0)
        throw limitError(limits, 'maxTokens', 'The document has more lines and escapes than');
    }
  }
}

/** Before validating. Returns the number of tokens, comments included. */
export function checkDocument(document: DocumentNode, fragments: Fragments, limits: Limits): number {
  const { tokens, variables } = checkTokens(document, limits);
  const meter = new Meter(fragments, limits);
  const definitions = document.definitions.filter(isExecutableDefinitionNode);
  const operations = definitions.filter(({ kind }) => kind === Kind.OPERATION_DEFINITION).length;
  // Several rules go through all fragments and variables again for each operation.
  meter.spend(operations * (definitions.length - operations + variables));
  for (const definition of definitions) meter.measure(definition);
  return tokens;
}

function checkTokens(document: DocumentNode, limits: Limits): { tokens: number; variables: number } {
  let tokens = 0;
  let variables = 0;
  let parentheses = 0;
  let depth = 0;
  for (let token = document.loc!.startToken.next; token; token = token.next, tokens++) {
    const { kind } = token;
    if (kind === TokenKind.DOLLAR) variables++;
    else if (kind === TokenKind.PAREN_L) parentheses++;
    else if (kind === TokenKind.PAREN_R) parentheses--;
    else if (kind === TokenKind.NAME && token.value.length > MAX_NAME_LENGTH) {
      throw codedError(
        'LIMIT_EXCEEDED',
        `A name in the document is longer than ${MAX_NAME_LENGTH} characters.`,
      );
    } else if (parentheses === 0) continue;
    else if (kind === TokenKind.BRACE_R || kind === TokenKind.BRACKET_R) depth--;
    else if ((kind === TokenKind.BRACE_L || kind === TokenKind.BRACKET_L) && ++depth > limits.maxInputDepth) {
      throw limitError(limits, 'maxInputDepth', 'A value in the document is nested deeper than');
    }
  }
  return { tokens, variables };
}

/** Counts the steps that graphql-js's validation will take, and stops as soon as they are too many. */
class Meter {
  readonly #depths = new Map<ExecutableDefinitionNode, number>();
  #steps: number;

  constructor(
    private readonly fragments: Fragments,
    private readonly limits: Limits,
  ) {
    this.#steps = limits.maxTokens * STEPS_PER_TOKEN;
  }

  spend(steps: number): void {
    this.#steps -= steps;
    if (this.#steps >= 0) return;
    throw limitError(this.limits, 'maxTokens', 'The document repeats its fields or fragments more than');
  }

  /** Returns how deep its fields are nested. */
  measure(definition: ExecutableDefinitionNode | undefined): number {
    if (definition === undefined) return 0;
    if (!this.#depths.has(definition)) {
      // A cycle counts as nothing here; validation reports it.
      this.#depths.set(definition, 0);
      this.#depths.set(definition, this.#measureSet(definition.selectionSet));
    }
    return this.#depths.get(definition)!;
  }

  #measureSet(set: SelectionSetNode | undefined): number {
    if (set === undefined) return 0;
    let depth = 0;
    for (const node of set.selections) {
      const inner =
        node.kind === Kind.FRAGMENT_SPREAD
          ? this.measure(this.fragments[node.name.value])
          : this.#measureSet(node.selectionSet);
      depth = Math.max(depth, node.kind === Kind.FIELD ? inner + 1 : inner);
      // The rule on the depth of introspection follows every path through the fragments.
      if (node.kind === Kind.FIELD && isIntrospection(node)) this.#spendOnPaths(node.selectionSet, new Set());
    }
    if (depth > this.limits.maxDepth)
      throw limitError(this.limits, 'maxDepth', 'The document is nested deeper than');
    this.#spendOnMerging([set], 0);
    return depth;
  }

  #spendOnPaths(set: SelectionSetNode | undefined, onPath: Set<string>): void {
    for (const node of set?.selections ?? []) {
      this.spend(1);
      if (node.kind !== Kind.FRAGMENT_SPREAD) this.#spendOnPaths(node.selectionSet, onPath);
      else if (!onPath.has(node.name.value)) {
        this.#spendOnPaths(this.fragments[node.name.value]?.selectionSet, onPath.add(node.name.value));
        onPath.delete(node.name.value);
      }
    }
  }

  /** The field-merge rule compares every two fields of one response key, and every two fragments. */
  #spendOnMerging(sets: SelectionSetNode[], depth: number): void {
    const byKey = new Map<string, FieldNode[]>();
    const spread = new Set<string>();
    const all = [...sets];
    let selections = 0;
    for (const set of all) {
      selections += set.selections.length;
      for (const node of set.selections) {
        if (node.kind === Kind.INLINE_FRAGMENT) all.push(node.selectionSet);
        else if (node.kind === Kind.FIELD) {
          const key = (node.alias ?? node.name).value;
          if (!byKey.get(key)?.push(node)) byKey.set(key, [node]);
        } else if (!spread.has(node.name.value)) {
          spread.add(node.name.value);
          const fragment = this.fragments[node.name.value];
          if (fragment) all.push(fragment.selectionSet);
        }
      }
    }
    this.spend(selections * (sets.length + spread.size));
    for (const nodes of byKey.values()) {
      if (nodes.length < 2) continue;
      this.spend((nodes.length - 1) * nodes.reduce((sum, node) => sum + comparisonSteps(node), 0));
      const inner = nodes.flatMap((node) => node.selectionSet ?? []);
      if (inner.length > 1 && depth < this.limits.maxDepth) this.#spendOnMerging(inner, depth + 1);
    }
  }
}

export function isIntrospection({ name }: FieldNode): boolean {
  return name.value === '__schema' || name.value === '__type';
}

/** Arguments are compared by printing them. */
function comparisonSteps({ arguments: args }: FieldNode): number {
  let steps = 1;
  for (const { loc } of args ?? []) {
    steps += 20 + (loc!.end - loc!.start) / 16;
    for (let token = loc!.startToken; token !== loc!.endToken; token = token.next!) steps += 4;
  }
  return steps;
}
