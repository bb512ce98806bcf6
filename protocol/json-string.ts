import type { ByteWriter } from './byte-writer.js';

const QUOTE = 0x22;
const BACKSLASH = 0x5c;
/** From this length on, a native scan and copy beats the loop. */
const LONG_STRING = 64;
// eslint-disable-next-line no-control-regex -- JSON escapes exactly these
const NEEDS_ESCAPE = /["\\\x00-\x1f]/;
const HEX = '0123456789abcdef';

/** For each ASCII code, what follows the backslash in its escape; 0 if it needs none. */
const ESCAPES = new Uint8Array(128).fill('u'.charCodeAt(0), 0, 0x20);
for (const [character, letter] of ['""', '\\\\', '\bb', '\ff', '\nn', '\rr', '\tt']) {
  ESCAPES[character.charCodeAt(0)] = letter.charCodeAt(0);
}

/** Writes a quoted string as UTF-8, escaped as `JSON.stringify` escapes it. */
export function writeString(writer: ByteWriter, text: string): void {
  const count = text.length;
  if (count >= LONG_STRING) return writeLongString(writer, text);
  let at = writer.reserve(count + 2);
  const { bytes } = writer;
  bytes[at++] = QUOTE;
  for (let i = 0; i < count; i++) {
    const code = text.charCodeAt(i);
    if (code >= 0x80 || ESCAPES[code] !== 0) {
      writer.length = at;
      return writeRest(writer, text, i);
    }
    bytes[at++] = code;
  }
  bytes[at] = QUOTE;
  writer.length = at + 1;
}

function writeLongString(writer: ByteWriter, text: string): void {
  writer.byte(QUOTE);
  if (NEEDS_ESCAPE.test(text) || !text.isWellFormed()) return writeRest(writer, text, 0);
  const at = writer.reserve(text.length * 3);
  writer.length = at + writer.bytes.write(text, at);
  writer.byte(QUOTE);
}

/** Writes `text` from `start` on, whatever it holds, and the closing quote. */
function writeRest(writer: ByteWriter, text: string, start: number): void {
  const count = text.length;
  // Three bytes hold any code unit but a \u escape, which reserves its own.
  let at = writer.reserve((count - start) * 3 + 1);
  let { bytes } = writer;
  for (let i = start; i < count; i++) {
    const code = text.charCodeAt(i);
    if (code < 0x80) {
      const escape = ESCAPES[code];
      if (escape === 0) {
        bytes[at++] = code;
        continue;
      }
      if (escape !== 0x75) {
        bytes[at++] = BACKSLASH;
        bytes[at++] = escape;
        continue;
      }
    } else if (code < 0x800) {
      bytes[at++] = 0xc0 | (code >> 6);
      bytes[at++] = 0x80 | (code & 0x3f);
      continue;
    } else if (code < 0xd800 || code > 0xdfff) {
      bytes[at++] = 0xe0 | (code >> 12);
      bytes[at++] = 0x80 | ((code >> 6) & 0x3f);
      bytes[at++] = 0x80 | (code & 0x3f);
      continue;
    } else if (code < 0xdc00 && i + 1 < count && (text.charCodeAt(i + 1) & 0xfc00) === 0xdc00) {
      const point = 0x10000 + ((code & 0x3ff) << 10) + (text.charCodeAt(++i) & 0x3ff);
      bytes[at++] = 0xf0 | (point >> 18);
      bytes[at++] = 0x80 | ((point >> 12) & 0x3f);
      bytes[at++] = 0x80 | ((point >> 6) & 0x3f);
      bytes[at++] = 0x80 | (point & 0x3f);
      continue;
    }
    // A control character or a lone surrogate.
    writer.length = at;
    writer.reserve((count - i) * 3 + 4);
    bytes = writer.bytes;
    bytes[at++] = BACKSLASH;
    bytes[at++] = 0x75;
    for (let shift = 12; shift >= 0; shift -= 4) bytes[at++] = HEX.charCodeAt((code >> shift) & 0xf);
  }
  bytes[at] = QUOTE;
  writer.length = at + 1;
}
