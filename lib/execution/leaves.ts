import { inspect } from '@graphql-tools/utils';
import {
  GraphQLBoolean,
  GraphQLError,
  GraphQLFloat,
  GraphQLID,
  GraphQLInt,
  type GraphQLLeafType,
  type GraphQLNamedType,
  GraphQLString,
} from 'graphql';
import type { ByteWriter } from '../../protocol/byte-writer.js';
import { writeInteger, writeNumber } from '../../protocol/json-number.js';
import { writeString } from '../../protocol/json-string.js';
import { isBuiltInScalar } from './built-in-scalars.js';
import { IS_V17, serializeLeaf } from './graphql-version.js';

/** Writes a value that needs no coercion, or returns false having written nothing. */
export type LeafWriter = (writer: ByteWriter, value: unknown) => boolean;

function tryString(writer: ByteWriter, value: unknown): boolean {
  if (typeof value !== 'string') return false;
  writeString(writer, value);
  return true;
}

function tryInt(writer: ByteWriter, value: unknown): boolean {
  if (typeof value !== 'number' || (value | 0) !== value) return false;
  writeInteger(writer, value | 0);
  return true;
}

function tryFloat(writer: ByteWriter, value: unknown): boolean {
  if (typeof value !== 'number' || !Number.isFinite(value)) return false;
  writeNumber(writer, value);
  return true;
}

function tryBoolean(writer: ByteWriter, value: unknown): boolean {
  if (typeof value !== 'boolean') return false;
  const at = writer.reserve(5);
  // "true" or "fals", then an "e" that only false keeps.
  writer.view.setInt32(at, value ? 0x74727565 : 0x66616c73);
  writer.bytes[at + 4] = 0x65;
  writer.length = at + (value ? 4 : 5);
  return true;
}

function tryId(writer: ByteWriter, value: unknown): boolean {
  if (typeof value !== 'number' || (value | 0) !== value) return tryString(writer, value);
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
  return isBuiltInScalar(type) ? WRITERS.get(type) : undefined;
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
