import { isBoxedPrimitive, isSymbolObject } from 'node:util/types';
import type { ByteWriter } from './byte-writer.js';
import { writeNumber } from './json-number.js';
import { writeString } from './json-string.js';

interface JsonStyle {
  readonly maxDepth: number;
  readonly indent: boolean;
  readonly dropNullFields: boolean;
  readonly dropNullItems: boolean;
}

/** For one value inside a result. The depth leaves stack for whatever writes that result again, in another format. */
const COMPACT: JsonStyle = { maxDepth: 500, indent: false, dropNullFields: false, dropNullItems: false };
/** Only a value this deep pays for the search for a cycle. */
const CYCLE_CHECK_DEPTH = 64;

const isRawJson = (JSON as { isRawJSON?: (value: unknown) => boolean }).isRawJSON;

/** The value that JSON has for `value`: `toJSON` applied, primitives unboxed, undefined if it has none. */
export function toJsonValue(value: unknown, key: string | number): unknown {
  const type = typeof value;
  if (value === null || (type !== 'object' && type !== 'function' && type !== 'bigint')) {
    return type === 'symbol' ? undefined : value;
  }
  const { toJSON } = value as { toJSON?: unknown };
  const plain: unknown = typeof toJSON === 'function' ? toJSON.call(value, String(key)) : value;
  if (typeof plain === 'function' || typeof plain === 'symbol') return undefined;
  if (typeof plain !== 'object' || plain === null || Array.isArray(plain)) return plain;
  const prototype: unknown = Object.getPrototypeOf(plain);
  if (prototype === Object.prototype || prototype === null) return plain;
  return isBoxedPrimitive(plain) && !isSymbolObject(plain) ? plain.valueOf() : plain;
}

/** Writes what `toJsonValue` returned, byte for byte as `JSON.stringify` does; undefined becomes null. */
export function writeJson(writer: ByteWriter, value: unknown, style = COMPACT, parents: object[] = []): void {
  switch (typeof value) {
    case 'string':
      return writeString(writer, value);
    case 'number':
      return writeNumber(writer, value);
    case 'boolean':
      return writer.ascii(value ? 'true' : 'false');
    case 'bigint':
      throw new TypeError('A BigInt cannot be written as JSON.');
  }
  if (typeof value !== 'object' || value === null) return writer.ascii('null');
  if (isRawJson?.(value)) return writer.raw(Buffer.from((value as { rawJSON: string }).rawJSON));
  if (parents.length >= CYCLE_CHECK_DEPTH) {
    if (parents.includes(value)) throw new TypeError('A circular structure cannot be written as JSON.');
    if (parents.length >= style.maxDepth)
      throw new RangeError(`A value is nested more than ${style.maxDepth} deep.`);
  }
  parents.push(value);
  if (Array.isArray(value)) writeArray(writer, value, style, parents);
  else writeObject(writer, value as Record<string, unknown>, style, parents);
  parents.pop();
}

function writeArray(writer: ByteWriter, items: unknown[], style: JsonStyle, parents: object[]): void {
  let written = 0;
  writer.byte(0x5b);
  for (let i = 0, count = items.length; i < count; i++) {
    const item = toJsonValue(items[i], i) ?? null;
    if (item === null && style.dropNullItems) continue;
    if (written++ > 0) writer.byte(0x2c);
    if (style.indent) writeIndent(writer, parents.length);
    writeJson(writer, item, style, parents);
  }
  if (style.indent && written > 0) writeIndent(writer, parents.length - 1);
  writer.byte(0x5d);
}

function writeObject(
  writer: ByteWriter,
  fields: Record<string, unknown>,
  style: JsonStyle,
  parents: object[],
): void {
  let written = 0;
  writer.byte(0x7b);
  for (const key of Object.keys(fields)) {
    const value = toJsonValue(fields[key], key);
    if (value === undefined || (value === null && style.dropNullFields)) continue;
    writeKey(writer, key, written++, style.indent ? parents.length : 0);
    writeJson(writer, value, style, parents);
  }
  if (style.indent && written > 0) writeIndent(writer, parents.length - 1);
  writer.byte(0x7d);
}

/** Writes an object's `index`th key, on a line of its own unless `depth` is 0. */
export function writeKey(writer: ByteWriter, key: string, index: number, depth: number): void {
  if (index > 0) writer.byte(0x2c);
  if (depth > 0) writeIndent(writer, depth);
  writeString(writer, key);
  writer.ascii(depth > 0 ? ': ' : ':');
}

function writeIndent(writer: ByteWriter, depth: number): void {
  writer.byte(0x0a);
  for (let i = 0; i < depth; i++) writer.ascii('  ');
}
