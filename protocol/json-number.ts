import type { ByteWriter } from './byte-writer.js';

const ZERO = 0x30;
const MINUS = 0x2d;
const POINT = 0x2e;
const SCALE = 1e6;
/** A sign, ten digits, and the bytes that a store of four may write past them. */
const INTEGER_BYTES = 16;
/** The three digits of each number below 1000, the first in the lowest byte. */
const TRIPLES = Int32Array.from({ length: 1000 }, (_, n) => Buffer.from(`${1000 + n}\0`).readInt32LE(1));

/** Writes a 32-bit integer. */
export function writeInteger(writer: ByteWriter, value: number): void {
  let at = writer.reserve(INTEGER_BYTES);
  if (value < 0) writer.bytes[at++] = MINUS;
  writer.length = storeDigits(writer.view, at, Math.abs(value) >>> 0);
}

/** Writes any number as `JSON.stringify` does. */
export function writeNumber(writer: ByteWriter, value: number): void {
  if ((value | 0) === value) return writeInteger(writer, value | 0);
  const magnitude = Math.abs(value);
  // No two decimals of up to 15 digits share a double, so one that reads back exactly is the shortest text.
  const scaled = Math.floor(magnitude * SCALE + 0.5);
  if (magnitude >= 1e9 || scaled / SCALE !== magnitude) return writeLongNumber(writer, value);
  let at = writer.reserve(INTEGER_BYTES + 7);
  const { bytes, view } = writer;
  if (value < 0) bytes[at++] = MINUS;
  const whole = magnitude | 0;
  at = storeDigits(view, at, whole);
  bytes[at] = POINT;
  at = storeSixDigits(view, at + 1, (scaled - whole * SCALE) | 0);
  while (bytes[at - 1] === ZERO) at--;
  writer.length = at;
}

function writeLongNumber(writer: ByteWriter, value: number): void {
  if (!Number.isSafeInteger(value)) return writer.ascii(Number.isFinite(value) ? String(value) : 'null');
  // A time in milliseconds, most often.
  const low = Math.abs(value) % 1e9;
  writeInteger(writer, (value - Math.sign(value) * low) / 1e9);
  const at = writer.reserve(INTEGER_BYTES);
  writer.view.setInt32(at, TRIPLES[(low / 1e6) | 0], true);
  writer.length = storeSixDigits(writer.view, at + 3, (low % 1e6) | 0);
}

/** Returns the position after the digits. */
function storeDigits(view: DataView, start: number, value: number): number {
  if (value < 1000) {
    const zeros = value < 10 ? 2 : value < 100 ? 1 : 0;
    view.setInt32(start, TRIPLES[value] >> (zeros * 8), true);
    return start + 3 - zeros;
  }
  const high = (value / 1000) >>> 0;
  const at = storeDigits(view, start, high);
  view.setInt32(at, TRIPLES[value - high * 1000], true);
  return at + 3;
}

function storeSixDigits(view: DataView, at: number, value: number): number {
  const high = (value / 1000) | 0;
  view.setInt32(at, TRIPLES[high], true);
  view.setInt32(at + 3, TRIPLES[value - high * 1000], true);
  return at + 6;
}
