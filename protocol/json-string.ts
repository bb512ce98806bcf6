import type { ByteWriter } from './byte-writer.js';

/** What `Buffer#write` calls once it has sorted out its arguments, which takes as long as a short string does. */
type Utf8Buffer = Buffer & { utf8Write(text: string, offset: number): number };

const QUOTE = 0x22;
const BACKSLASH = 0x5c;
/** From this length on, a call into native code beats reading the characters one by one. */
const LONG_STRING = 32;
/** A string that needs escapes is encoded in pieces of this many code units. */
const PIECE = 8192;
const MAX_ESCAPE_BYTES = 6;
const LONE_SURROGATE = /(\p{Surrogate})/u;

/** For each byte, its escape; undefined if it needs none. */
const ESCAPES: (string | undefined)[] = Array.from({ length: 256 }, (_, code) =>
  code < 0x20 ? unicodeEscape(code) : undefined,
);
for (const [character, letter] of ['""', '\\\\', '\bb', '\ff', '\nn', '\rr', '\tt']) {
  ESCAPES[character.charCodeAt(0)] = `\\${letter}`;
}

// Nothing that could re-enter runs while this is in use.
const scratch = Buffer.allocUnsafeSlow(PIECE * 3 + 8);
const scratchView = new DataView(scratch.buffer);

/** Writes a quoted string as UTF-8, escaped as `JSON.stringify` escapes it. */
export function writeString(writer: ByteWriter, text: string): void {
  if (text.length < LONG_STRING ? writeShortAscii(writer, text) : writeUnescaped(writer, text)) return;
  // Growing piece by piece would copy a huge text several times over.
  if (text.length > PIECE) writer.reserve(text.length + PIECE * MAX_ESCAPE_BYTES);
  writer.byte(QUOTE);
  if (text.isWellFormed()) writeEscaped(writer, text);
  else {
    for (const [index, part] of text.split(LONE_SURROGATE).entries()) {
      if (index % 2 === 0) writeEscaped(writer, part);
      else writer.ascii(unicodeEscape(part.charCodeAt(0)));
    }
  }
  writer.byte(QUOTE);
}

/** Returns false, having written nothing, unless the text is ASCII with nothing to escape. */
function writeShortAscii(writer: ByteWriter, text: string): boolean {
  const count = text.length;
  const start = writer.reserve(count + 2) + 1;
  const { bytes, view } = writer;
  let i = 0;
  for (; i < count - 3; i += 4) {
    const a = text.charCodeAt(i);
    const b = text.charCodeAt(i + 1);
    const c = text.charCodeAt(i + 2);
    const d = text.charCodeAt(i + 3);
    const word = a | (b << 8) | (c << 16) | (d << 24);
    if ((a | b | c | d) > 0x7f || needsEscape(word)) return false;
    view.setInt32(start + i, word, true);
  }
  for (; i < count; i++) {
    const code = text.charCodeAt(i);
    if (code < 0x20 || code > 0x7f || code === QUOTE || code === BACKSLASH) return false;
    bytes[start + i] = code;
  }
  bytes[start - 1] = bytes[start + count] = QUOTE;
  writer.length = start + count + 1;
  return true;
}

/** Returns false, having written nothing, if the text has something to escape or is longer than a piece. */
function writeUnescaped(writer: ByteWriter, text: string): boolean {
  if (text.length > PIECE) return false;
  const start = writer.reserve(text.length * 3 + 2) + 1;
  const { bytes, view } = writer;
  const end = start + (bytes as Utf8Buffer).utf8Write(text, start);
  for (let at = start; at < end - 4; at += 4) if (needsEscape(view.getInt32(at, true))) return false;
  if (needsEscape(view.getInt32(end - 4, true))) return false;
  if (end - start !== text.length && !text.isWellFormed()) return false;
  bytes[start - 1] = bytes[end] = QUOTE;
  writer.length = end + 1;
  return true;
}

/** For text with no lone surrogate. */
function writeEscaped(writer: ByteWriter, text: string): void {
  for (let from = 0, to: number; from < text.length; from = to) {
    to = Math.min(from + PIECE, text.length);
    if ((text.charCodeAt(to - 1) & 0xfc00) === 0xd800) to++;
    copyEscaped(writer, scratch.write(text.slice(from, to)));
  }
}

/** Copies the first `count` bytes of the scratch buffer, four at a time where none of them needs an escape. */
function copyEscaped(writer: ByteWriter, count: number): void {
  let at = writer.reserve(count * MAX_ESCAPE_BYTES);
  const { bytes, view } = writer;
  for (let i = 0; i < count;) {
    const word = scratchView.getInt32(i, true);
    if (i + 4 <= count && !needsEscape(word)) {
      view.setInt32(at, word, true);
      at += 4;
      i += 4;
      continue;
    }
    const escape = ESCAPES[word & 0xff];
    if (escape === undefined) bytes[at++] = word;
    else for (let k = 0; k < escape.length; k++) bytes[at++] = escape.charCodeAt(k);
    i++;
  }
  writer.length = at;
}

/** Whether any of four bytes is below 0x20, a quote or a backslash: each subtraction borrows just for those. */
function needsEscape(word: number): boolean {
  const borrows =
    (word - 0x20202020) | ((word ^ 0x22222222) - 0x01010101) | ((word ^ 0x5c5c5c5c) - 0x01010101);
  return (borrows & ~word & 0x80808080) !== 0;
}

function unicodeEscape(code: number): string {
  return `\\u${code.toString(16).padStart(4, '0')}`;
}
