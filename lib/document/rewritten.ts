import {
  assertName,
  type DocumentNode,
  type FragmentDefinitionNode,
  type GraphQLSchema,
  Kind,
  NoUnusedFragmentsRule,
  NoUnusedVariablesRule,
  validate,
} from 'graphql';
import { withoutText } from '../execution/source-text.js';
import { isBranch, type Tree } from '../execution/tree-copier.js';
import type { ValidDocument } from './parse.js';
import { RequestErrors } from './request-errors.js';
import { STANDARD_RULES } from './standard-rules.js';

// A plugin gets the cached syntax tree, frozen, and may give `next` a tree of its own making.

/** A plugin that removes or adds fields breaks these rules and that of merging. The executor relies on none of them. */
const WAIVED_RULES = [NoUnusedFragmentsRule, NoUnusedVariablesRule];
const RULES = STANDARD_RULES.filter((rule) => !WAIVED_RULES.includes(rule));
const BYTES_PER_OBJECT = 200;

export interface RewrittenDocument extends ValidDocument {
  readonly bytes: number;
}

/** Freezes a tree at every depth, but for its locations. */
export function freezeTree<T extends object>(tree: T): T {
  if (Object.isFrozen(tree)) return tree;
  for (const [key, inner] of Object.entries(tree)) if (key !== 'loc' && isBranch(inner)) freezeTree(inner);
  return Object.freeze(tree);
}

/** Whether two trees say the same. Locations do not count, and a missing list equals an empty one. */
export function isSameTree(a: unknown, b: unknown): boolean {
  if (a === b) return true;
  if (!isBranch(a) || !isBranch(b)) return isAbsent(a) && isAbsent(b);
  for (const key in a) if (key !== 'loc' && !isSameTree(a[key], b[key])) return false;
  for (const key in b) if (key !== 'loc' && !(key in a) && !isAbsent(b[key])) return false;
  return true;
}

/** Makes a copy that the plugin cannot change. It keeps the locations, so errors point into the client's text. */
export function readRewritten(schema: GraphQLSchema, document: DocumentNode): RewrittenDocument {
  let objects = 0;
  function copy(part: unknown): unknown {
    if (!isBranch(part)) return part;
    objects++;
    if (Array.isArray(part)) return part.map(copy);
    const entries = Object.entries(part).map(([key, inner]) => [key, key === 'loc' ? inner : copy(inner)]);
    const node = Object.fromEntries(entries) as Tree;
    // No parser has seen this name, and a response key is written without escaping.
    if (node.kind === Kind.NAME) assertName(node.value as string);
    return node;
  }

  const ast = copy(document) as DocumentNode;
  const errors = withoutText(ast, () => validate(schema, ast, RULES, { maxErrors: 1 }));
  if (errors.length > 0)
    throw RequestErrors.of('GRAPHQL_VALIDATION_FAILED', errors.slice(0, 1)).withoutSuggestions();
  const fragments = Object.create(null) as Record<string, FragmentDefinitionNode>;
  for (const node of ast.definitions)
    if (node.kind === Kind.FRAGMENT_DEFINITION) fragments[node.name.value] = node;
  return { ast, fragments, bytes: objects * BYTES_PER_OBJECT };
}

function isAbsent(value: unknown): boolean {
  return value == null || (Array.isArray(value) && value.length === 0);
}
