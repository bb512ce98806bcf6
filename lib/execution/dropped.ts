import { type FieldNode, Kind } from 'graphql';
import { attempt, ignore } from '../support/maybe-promise.js';
import type { Fragments } from './collect-fields.js';

// A promise that nobody will await ends the process if it rejects, as it may well do once the signal has aborted.

/** A custom scalar's value may be a list that holds itself. */
const MAX_NESTED_LISTS = 8;

export function markHandled(values: readonly unknown[]): void {
  for (const value of values) if (value instanceof Promise) value.catch(ignore);
}

/** The fields that may be read of a value, by name. Its type takes `resolveType` to know, so every fragment counts. */
export class Outline {
  #fields: Map<string, Outline> | undefined;

  constructor(
    private readonly nodes: FieldNode[],
    private readonly fragments: Fragments,
  ) {}

  get fields(): ReadonlyMap<string, Outline> {
    if (this.#fields) return this.#fields;
    const fields = (this.#fields = new Map<string, Outline>());
    // The loop also visits what it adds, and a fragment only once.
    const sets = new Set(this.nodes.map((node) => node.selectionSet));
    for (const set of sets) {
      for (const node of set?.selections ?? []) {
        if (node.kind === Kind.INLINE_FRAGMENT) sets.add(node.selectionSet);
        else if (node.kind === Kind.FRAGMENT_SPREAD) sets.add(this.fragments[node.name.value].selectionSet);
        else if (fields.has(node.name.value)) fields.get(node.name.value)!.nodes.push(node);
        else fields.set(node.name.value, new Outline([node], this.fragments));
      }
    }
    return fields;
  }
}

/**
 * Marks the promises inside a value that will not be written, wherever executing it could have met them. It
 * starts no work: it calls no resolver, getter, generator or foreign `then`.
 */
export function dropValue(value: unknown, outline: Outline, lists = 0): void {
  if (typeof value !== 'object' || value === null) return;
  try {
    if (value instanceof Promise) value.then((late) => dropValue(late, outline, lists), ignore);
    else if (Array.isArray(value) || value instanceof Set) {
      if (lists < MAX_NESTED_LISTS) for (const item of value) dropValue(item, outline, lists + 1);
    } else {
      for (const [name, inner] of outline.fields)
        dropValue(Object.getOwnPropertyDescriptor(value, name)?.value, inner);
    }
  } catch {
    // A value that cannot be read holds nothing that execution could have reached.
  }
}

/** Nobody waits for it, and nobody is left to hear of its failure. */
export function returnIterator(iterator: Iterator<unknown> | AsyncIterator<unknown>): void {
  void attempt<unknown>(() => iterator.return?.(), ignore);
}

/** For a list that will not be read. One that is an iterator already may hold a cursor or a listener. */
export function dropIterator(list: unknown): void {
  void attempt(() => {
    if (typeof (list as Partial<Iterator<unknown>> | null)?.next === 'function')
      returnIterator(list as Iterator<unknown>);
  }, ignore);
}
