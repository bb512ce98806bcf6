import {
  getArgumentValues,
  getNullableType,
  type GraphQLInputType,
  type GraphQLLeafType,
  type GraphQLType,
  isInputObjectType,
  isListType,
  isScalarType,
  Kind,
} from 'graphql';
import type { Field } from '../schema/fields.js';
import { anyInside, type Input } from './input-types.js';

// graphql-js hands every request the schema's own default value, so one resolver's `push` would reach them all.

type Values = Record<string, unknown>;

const NO_ARGUMENTS = { kind: Kind.FIELD, name: { kind: Kind.NAME, value: '' } } as const;
const defaults = new WeakMap<Input, object | undefined>();

/** The default as graphql-js hands it out, if it is an object. */
function sharedDefault(input: Input): object | undefined {
  if (defaults.has(input)) return defaults.get(input);
  let value: unknown;
  try {
    value = getArgumentValues({ args: [input] } as unknown as Field, NO_ARGUMENTS)[input.name];
  } catch {
    // It is required, so it has none.
  }
  defaults.set(input, isObject(value) ? value : undefined);
  return defaults.get(input);
}

export const reachesSharedDefault = anyInside((input) => sharedDefault(input) !== undefined);

/** Replaces each of the schema's defaults among newly coerced values with a copy. */
export function copyDefaults(values: Values, inputs: readonly Input[]): void {
  for (const input of inputs) copyDefault(values, input);
}

/** The same, for the defaults of the input objects in a variable. */
export function copyDefaultsInside(value: unknown, wrapped: GraphQLInputType): void {
  if (!isObject(value)) return;
  const type = getNullableType(wrapped);
  if (isListType(type) && Array.isArray(value))
    for (const item of value) copyDefaultsInside(item, type.ofType);
  if (!isInputObjectType(type)) return;
  const fields = type.getFields();
  for (const name of Object.keys(value)) if (fields[name]) copyDefault(value, fields[name]);
}

function copyDefault(values: Values, input: Input): void {
  const value = values[input.name];
  if (isObject(value) && value === sharedDefault(input)) values[input.name] = copy(value, input.type);
  else copyDefaultsInside(value, input.type);
}

/** An enum's value, or what a scalar has made of its input, may be known by its identity, so it is kept. */
function copy(value: unknown, wrapped: GraphQLType | undefined): unknown {
  if (!isObject(value)) return value;
  const type = getNullableType(wrapped);
  if (value.constructor === Date && isScalarType(type)) return new Date(value as unknown as Date);
  if (type && !isListType(type) && !isInputObjectType(type))
    return passesThrough(type as GraphQLLeafType, value) ? copy(value, undefined) : value;
  if (Array.isArray(value)) return value.map((item) => copy(item, isListType(type) ? type.ofType : type));
  const prototype = Object.getPrototypeOf(value) as object | null;
  if (prototype !== null && prototype !== Object.prototype) return value;
  const fields = isInputObjectType(type) ? type.getFields() : undefined;
  const entries = Object.entries(value).map(([key, inner]) => [key, copy(inner, fields?.[key]?.type)]);
  return Object.setPrototypeOf(Object.fromEntries(entries), prototype);
}

/** As a JSON scalar does. */
function passesThrough(type: GraphQLLeafType, value: unknown): boolean {
  try {
    return type.serialize(value) === value;
  } catch {
    return false;
  }
}

function isObject(value: unknown): value is Values {
  return typeof value === 'object' && value !== null;
}
