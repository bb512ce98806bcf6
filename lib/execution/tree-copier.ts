import { Kind } from 'graphql';
import { runGenerated } from './generated-code.js';

export type Tree = Record<PropertyKey, unknown>;

/** Copies one operation's syntax tree with object literals, which is many times as fast as walking it. */
export interface TreeCopier {
  /** Where each root and each field node stands in the list that `copy` gives. */
  readonly indexes: ReadonlyMap<unknown, number>;
  readonly copy: () => unknown[];
}

/** Gives null where the runtime forbids code generation. A client's text enters the code only as a reference. */
export function compileCopier(roots: readonly object[]): TreeCopier | null {
  const references: unknown[] = [];
  const indexes = new Map<unknown, number>();
  const lines: string[] = [];

  function reference(value: unknown): string {
    if (value === undefined) return 'undefined';
    return `r${references.push(value) - 1}`;
  }

  function variableFor(part: Tree): string {
    if (!indexes.has(part)) {
      const literal = literalFor(part);
      lines.push(`const c${indexes.size} = ${literal};`);
      indexes.set(part, indexes.size);
    }
    return `c${indexes.get(part)}`;
  }

  function literalFor(part: Tree): string {
    const valueAt = (key: string): string => {
      const inner = part[key];
      if (!isChild(part, key, inner)) return reference(inner);
      return inner.kind === Kind.FIELD ? variableFor(inner) : literalFor(inner);
    };
    const keys = Object.keys(part);
    if (Array.isArray(part)) return `[${keys.map(valueAt).join()}]`;
    // A node's keys are those of graphql-js. Any other keys are the names of the client's fragments.
    if (isNode(part)) return `{ ${keys.map((key) => `${JSON.stringify(key)}: ${valueAt(key)}`).join()} }`;
    return `{ __proto__: null, ${keys.map((key) => `[${reference(key)}]: ${valueAt(key)}`).join()} }`;
  }

  for (const root of roots) variableFor(root as Tree);
  const copies = [...indexes.values()].map((index) => `c${index}`);
  const names = references.map((_, index) => `r${index}`);
  const body = `const [${names.join()}] = references;
    return () => { ${lines.join('\n')} return [${copies.join()}]; };`;
  const copy = runGenerated<TreeCopier['copy']>(body, references);
  return copy && { indexes, copy };
}

/** A node's `loc` is no part of the tree, but a fragment may have that name. */
export function isChild(parent: Tree, key: string, value: unknown): value is Tree {
  return isBranch(value) && (key !== 'loc' || !isNode(parent));
}

export function isNode(part: Tree): boolean {
  return typeof part.kind === 'string';
}

export function isBranch(value: unknown): value is Tree {
  return typeof value === 'object' && value !== null;
}
