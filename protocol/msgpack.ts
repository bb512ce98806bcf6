import { isUtf8 } from 'node:buffer';
import { Packr, RESET_BUFFER_MODE, Unpackr } from 'msgpackr';
import type { ByteWriter } from './byte-writer.js';
import { invalidMsgpack, MsgpackCursor } from './msgpack-cursor.js';
import { ENVELOPE_DEPTH, InputLimitError, type InputLimits } from './wire-error.js';

/** msgpackr keeps the buffer of its largest result, up to a gigabyte, unless it is given another. */
const MAX_KEPT_BYTES = 512 * 1024;
const FRESH_BUFFER_BYTES = 8192;
/** Below this length a loop beats a call into native code. */
const SHORT_STRING = 128;
const LAST_ARRAY_INDEX = 2 ** 32 - 2;

const unpackr = new Unpackr({ useRecords: false, mapsAsObjects: true, int64AsType: 'number' });
// With `useToJSON`, data that has keys named `constructor` and `toJSON` would be called as a method.
const packr = new Packr({ useRecords: false, variableMapSize: true, useToJSON: false });

/** Reads plain MessagePack, giving what JSON.parse would give for the same data. */
export function decodeMsgpack(bytes: Uint8Array, limits: InputLimits): unknown {
  // A view of our own, since msgpackr adds a property to the one it reads.
  const buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  const ordinary = checkStructure(new MsgpackCursor(buffer), limits);
  try {
    return ordinary ? unpackr.unpack(buffer) : buildValue(new MsgpackCursor(buffer));
  } catch (error) {
    // Both recurse, and `maxInputDepth` can be raised past what the stack holds.
    throw error instanceof RangeError ? invalidMsgpack('the data is nested too deeply') : error;
  }
}

/** Encodes what JSON.parse returned, with the shortest headers. The bytes are the caller's own. */
export function encodeMsgpack(value: unknown): Uint8Array {
  const bytes = new Uint8Array(packr.pack(value, RESET_BUFFER_MODE));
  if (bytes.length > MAX_KEPT_BYTES) packr.useBuffer(Buffer.allocUnsafeSlow(FRESH_BUFFER_BYTES));
  return bytes;
}

export function writeMsgpackArrayHeader(writer: ByteWriter, count: number): void {
  if (count < 0x10) {
    writer.byte(0x90 | count);
    return;
  }
  const width = count < 0x10000 ? 2 : 4;
  writer.byte(width === 2 ? 0xdc : 0xdd);
  const at = writer.reserve(width);
  writer.length = writer.bytes.writeUIntBE(count, at, width);
}

/** Throws unless the bytes are one JSON-like value within the limits. Returns false if it needs `buildValue`. */
function checkStructure(cursor: MsgpackCursor, limits: InputLimits): boolean {
  const { bytes } = cursor;
  const maxDepth = limits.maxInputDepth + ENVELOPE_DEPTH;
  // The values still to come in the open container, negated for a map; `outer` holds the same for its parents.
  let left = 1;
  const outer: number[] = [];
  let values = 0;
  let ordinary = true;
  while (left !== 0) {
    if (left < 0) {
      if (cursor.next() !== 'string') throw invalidMsgpack('a map key is not a string');
      if (!checkString(cursor) || cursor.textIs('__proto__') || startsWithDigit(cursor)) ordinary = false;
    }
    left -= Math.sign(left);
    if (++values > limits.maxInputValues) throw limitError('maxInputValues', limits, bytes);

    const kind = cursor.next();
    if (kind === 'string') {
      if (!checkString(cursor)) ordinary = false;
    } else if (kind === 'array' || kind === 'map') {
      if (outer.push(left) > maxDepth) throw limitError('maxInputDepth', limits, bytes);
      left = kind === 'map' ? 0 - cursor.size : cursor.size;
    } else if (kind === 'float') {
      if (!Number.isFinite(cursor.float())) throw invalidMsgpack('NaN and Infinity are not accepted');
    } else if (kind === 'undefined') {
      ordinary = false;
    }
    while (left === 0 && outer.length > 0) left = outer.pop()!;
  }
  if (cursor.position < bytes.length) throw invalidMsgpack('more bytes follow the value');
  return ordinary;
}

/** Throws for invalid UTF-8. Returns false for a leading U+FEFF, which msgpackr drops without its native add-on. */
function checkString({ bytes, position: end, size }: MsgpackCursor): boolean {
  const start = end - size;
  if (size < SHORT_STRING) {
    let at = start;
    while (at < end && bytes[at] < 0x80) at++;
    if (at === end) return true;
  }
  if (!isUtf8(new Uint8Array(bytes.buffer, bytes.byteOffset + start, size)))
    throw invalidMsgpack('a string is not valid UTF-8');
  return bytes[start] !== 0xef || bytes[start + 1] !== 0xbb || bytes[start + 2] !== 0xbf;
}

function startsWithDigit({ bytes, position, size }: MsgpackCursor): boolean {
  return size > 0 && bytes[position - size] >= 0x30 && bytes[position - size] <= 0x39;
}

/**
 * Builds checked data that msgpackr would not read as JSON.parse does. `undefined` is treated as JSON.stringify
 * treats it: left out of an object, and null anywhere else.
 */
function buildValue(cursor: MsgpackCursor, whenUndefined: 'null' | 'absent' = 'null'): unknown {
  const start = cursor.position;
  switch (cursor.next()) {
    case 'string':
      return cursor.text();
    case 'array':
      return buildArray(cursor);
    case 'map':
      return buildObject(cursor);
    case 'undefined':
      return whenUndefined === 'null' ? null : undefined;
    default:
      return unpackr.unpack(cursor.bytes, { start, end: cursor.position });
  }
}

function buildArray(cursor: MsgpackCursor): unknown[] {
  const array = new Array<unknown>(cursor.size);
  for (let i = 0; i < array.length; i++) array[i] = buildValue(cursor);
  return array;
}

function buildObject(cursor: MsgpackCursor): Record<string, unknown> {
  const object: Record<string, unknown> = {};
  let sparse = false;
  for (let left = cursor.size; left > 0; left--) {
    cursor.next();
    if (!sparse && startsWithDigit(cursor)) {
      // V8 gives an object with the key "1000" 12 KB of slots, unless it has seen an index too large for that.
      object[LAST_ARRAY_INDEX] = null;
      delete object[LAST_ARRAY_INDEX];
      sparse = true;
    }
    const key = cursor.text();
    const value = buildValue(cursor, 'absent');
    if (value === undefined) continue;
    if (key !== '__proto__') object[key] = value;
    else Object.defineProperty(object, key, { value, writable: true, enumerable: true, configurable: true });
  }
  return object;
}

function limitError(option: keyof InputLimits, limits: InputLimits, bytes: Buffer): InputLimitError {
  return new InputLimitError(option, limits, findSubscribeId(new MsgpackCursor(bytes)));
}

/** Reads `type` and `id` wherever they stand in the outer map. Throws if the rest of it turns out to be broken. */
function findSubscribeId(cursor: MsgpackCursor): string | undefined {
  if (cursor.next() !== 'map') return undefined;
  let typeAt = -1;
  let idAt = -1;
  for (let left = cursor.size; left > 0; left--) {
    if (cursor.next() !== 'string') return undefined;
    if (cursor.textIs('id')) idAt = cursor.position;
    else if (cursor.textIs('type')) typeAt = cursor.position;
    cursor.skip(1);
  }
  return readStringAt(cursor, typeAt) === 'subscribe' ? readStringAt(cursor, idAt) : undefined;
}

function readStringAt(cursor: MsgpackCursor, position: number): string | undefined {
  if (position === -1) return undefined;
  cursor.position = position;
  if (cursor.next() !== 'string') return undefined;
  checkString(cursor);
  return cursor.text();
}
