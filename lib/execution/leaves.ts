import { inspect } from '@graphql-tools/utils';
import {
  GraphQLBoolean,
  type GraphQLEnumType,
  GraphQLError,
  GraphQLFloat,
  GraphQLID,
  GraphQLInt,
  type GraphQLLeafType,
  type GraphQLNamedType,
  GraphQLString,
} from 'graphql';
import { constant } from '../../protocol/byte-writer.js';
import { writeInteger, writeNumber } from '../../protocol/json-number.js';
import { isBuiltInScalar, isPlainEnum } from './built-in-scalars.js';
import type { Draft } from './draft.js';
import { IS_V17, serializeLeaf } from './graphql-version.js';

/** Writes a value that needs no coercion, or returns false having written nothing. */
export type LeafWriter = (x: Draft, value: unknown) => boolean;

function tryString(x: Draft, value: unknown): boolean {
  if (typeof value !== 'string') return false;
  x.writeString(value);
  return true;
}

function tryInt({ writer }: Draft, value: unknown): boolean {
  if (typeof value !== 'number' || (value | 0) !== value) return false;
  writeInteger(writer, value | 0);
  return true;
}

function tryFloat({ writer }: Draft, value: unknown): boolean {
  if (typeof value !== 'number' || !Number.isFinite(value)) return false;
  writeNumber(writer, value);
  return true;
}

function tryBoolean({ writer }: Draft, value: unknown): boolean {
  if (typeof value !== 'boolean') return false;
  const at = writer.reserve(5);
  // "true" or "fals", then an "e" that only false keeps.
  writer.view.setInt32(at, value ? 0x74727565 : 0x66616c73);
  writer.bytes[at + 4] = 0x65;
  writer.length = at + (value ? 4 : 5);
  return true;
}

function tryId(x: Draft, value: unknown): boolean {
  if (typeof value !== 'number' || (value | 0) !== value) return tryString(x, value);
  const { writer } = x;
  writer.byte(0x22);
  writeInteger(writer, value | 0);
  writer.byte(0x22);
  return true;
}

const WRITERS = new Map<GraphQLNamedType, LeafWriter>([
  [GraphQLString, tryString],
  [GraphQLInt, tryInt],
  [GraphQLFloat, tryFloat],
  [GraphQLBoolean, tryBoolean],
  [GraphQLID, tryId],
]);

export function leafWriterFor(type: GraphQLNamedType): LeafWriter | undefined {
  if (isPlainEnum(type)) return enumWriterFor(type);
  return isBuiltInScalar(type) ? WRITERS.get(type) : undefined;
}

const enumWriters = new WeakMap<GraphQLEnumType, LeafWriter>();

function enumWriterFor(type: GraphQLEnumType): LeafWriter | undefined {
  if (!enumWriters.has(type)) {
    // An object may be a promise or an error, and null is null whatever it stands for.
    const primitives = type.getValues().filter(({ value }) => /^(string|number)$/.test(typeof value));
    const names = new Map<unknown, Uint8Array>(
      primitives.map(({ value, name }) => [value, constant(`"${name}"`)]),
    );
    enumWriters.set(type, ({ writer }, value) => {
      const name = names.get(value);
      if (name !== undefined) writer.raw(name);
      return name !== undefined;
    });
  }
  return enumWriters.get(type);
}

/** How graphql-js's own leaves begin their complaints; a custom scalar may call one of them. */
const BUILT_IN_COMPLAINT = /^(Int|Float|String|Boolean|ID|Enum "\w+") cannot represent /;

export function coerceLeaf(type: GraphQLLeafType, value: unknown): unknown {
  let coerced: unknown;
  try {
    coerced = serializeLeaf(type, value);
  } catch (error) {
    if (!(error instanceof GraphQLError && BUILT_IN_COMPLAINT.test(error.message))) throw error;
    // These print the value, so they must not pass for an error that was meant for the client.
    throw new TypeError(error.message, { cause: error });
  }
  if (coerced != null) return coerced;
  const call = `${type.name}.${IS_V17 ? 'coerceOutputValue' : 'serialize'}(${inspect(value)})`;
  throw new TypeError(`Expected \`${call}\` to return non-nullable value, returned: ${inspect(coerced)}`);
}
