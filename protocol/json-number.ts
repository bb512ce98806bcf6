import type { ByteWriter } from './byte-writer.js';

const ZERO = 0x30;
const MINUS = 0x2d;
const DECIMALS = 6;
const SCALE = 10 ** DECIMALS;

/** Writes a 32-bit integer. */
export function writeInteger(writer: ByteWriter, value: number): void {
  if (value < 0) writer.byte(MINUS);
  const magnitude = Math.abs(value) >>> 0;
  writeDigits(writer, magnitude, countDigits(magnitude));
}

/** Writes any number as `JSON.stringify` does. */
export function writeNumber(writer: ByteWriter, value: number): void {
  if ((value | 0) === value) return writeInteger(writer, value | 0);
  const magnitude = Math.abs(value);
  if (Number.isSafeInteger(value)) {
    if (value < 0) writer.byte(MINUS);
    const low = magnitude % 1e9;
    writeInteger(writer, (magnitude - low) / 1e9);
    return writeDigits(writer, low, 9);
  }
  // No two decimals of up to 15 digits share a double, so one that reads back exactly is the shortest text.
  const scaled = Math.round(magnitude * SCALE);
  if (magnitude >= 1e9 || scaled / SCALE !== magnitude) {
    return writer.ascii(Number.isFinite(value) ? String(value) : 'null');
  }
  if (value < 0) writer.byte(MINUS);
  const whole = magnitude | 0;
  writeInteger(writer, whole);
  writer.byte(0x2e);
  let fraction = (scaled - whole * SCALE) | 0;
  let decimals = DECIMALS;
  for (; fraction % 10 === 0; decimals--) fraction = (fraction / 10) | 0;
  writeDigits(writer, fraction, decimals);
}

function countDigits(value: number): number {
  if (value < 1e4) return value < 100 ? (value < 10 ? 1 : 2) : value < 1e3 ? 3 : 4;
  if (value < 1e7) return value < 1e5 ? 5 : value < 1e6 ? 6 : 7;
  return value < 1e8 ? 8 : value < 1e9 ? 9 : 10;
}

/** Writes exactly `count` digits, with zeros in front if need be. */
function writeDigits(writer: ByteWriter, value: number, count: number): void {
  const start = writer.reserve(count);
  const { bytes } = writer;
  let rest = value >>> 0;
  for (let at = start + count - 1; at >= start; at--) {
    const next = (rest / 10) >>> 0;
    bytes[at] = ZERO + rest - next * 10;
    rest = next;
  }
  writer.length = start + count;
}
