import { Kind, type ValueNode } from 'graphql';

/** A string weighs as much as one more value for each run of this many characters. */
export const CHARACTERS_PER_VALUE = 64;
/** A literal is coerced for each call. For an object, that goes through every field of its type. */
const LITERAL_WEIGHT = 4;
const OBJECT_WEIGHT = 20;
/** Only a custom scalar can make a value deeper than this, or a cycle. */
const MAX_COERCED_DEPTH = 1000;

/** About how many values there are, a long string counting for several; Infinity if they nest too deep. */
export function weigh(value: unknown, depth: number): number {
  if (typeof value === 'string') return 1 + value.length / CHARACTERS_PER_VALUE;
  if (typeof value !== 'object' || value === null) return 1;
  if (depth === 0) return Infinity;
  let weight = 1;
  if (Array.isArray(value)) {
    for (let i = 0; i < value.length && weight < Infinity; i++) weight += weigh(value[i], depth - 1);
    return weight;
  }
  // An instance of a class is what a custom scalar made of its input.
  const prototype: unknown = Object.getPrototypeOf(value);
  if (prototype !== null && prototype !== Object.prototype) return weight;
  for (const key in value) {
    weight += key.length / CHARACTERS_PER_VALUE + weigh((value as Record<string, unknown>)[key], depth - 1);
    if (weight === Infinity) break;
  }
  return weight;
}

/** Weighs a coerced value, in which a custom scalar may have made a cycle. */
export function weighVariable(value: unknown): number {
  const weight = weigh(value, MAX_COERCED_DEPTH);
  return weight < Infinity ? weight : 1;
}

/** A variable that `weights` lacks weighs 1. */
export function weighLiteral(node: ValueNode, weights: ReadonlyMap<string, number> | undefined): number {
  switch (node.kind) {
    case Kind.VARIABLE:
      return weights?.get(node.name.value) ?? 1;
    case Kind.LIST:
      return node.values.reduce((sum, item) => sum + weighLiteral(item, weights), LITERAL_WEIGHT);
    case Kind.OBJECT:
      return node.fields.reduce((sum, { value }) => sum + weighLiteral(value, weights), OBJECT_WEIGHT);
    default:
      return LITERAL_WEIGHT + (node.loc!.end - node.loc!.start) / CHARACTERS_PER_VALUE;
  }
}
