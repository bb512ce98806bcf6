import { ENVELOPE_DEPTH, InputLimitError, type InputLimits, WireError } from './wire-error.js';

const SPACE = 0x20;
const QUOTE = 0x22;
const COMMA = 0x2c;
const COLON = 0x3a;
const OPEN_LIST = 0x5b;
const BACKSLASH = 0x5c;
const CLOSE_LIST = 0x5d;
const OPEN_OBJECT = 0x7b;
const CLOSE_OBJECT = 0x7d;

/** Text up to this length is cheap to parse whatever its shape. */
const HARMLESS_LENGTH = 64 * 1024;
const MAX_SEARCHES = 16;

/** Reads JSON from valid UTF-8 that has no byte-order mark. */
export function decodeJson(bytes: Uint8Array, limits: InputLimits): unknown {
  return parseJson(toText(bytes), limits);
}

export function toText(utf8: Uint8Array): string {
  return (Buffer.isBuffer(utf8) ? utf8 : Buffer.from(utf8.buffer, utf8.byteOffset, utf8.length)).toString();
}

/** Short text is not measured: the exact depth of variables is checked once they are parsed. */
export function parseJson(text: string, limits: InputLimits): unknown {
  // Each value after the first takes at least two characters.
  if (text.length > HARMLESS_LENGTH || text.length > limits.maxInputValues * 2) {
    const option = findExceededLimit(text, limits, { values: 0 });
    if (option !== undefined) throw new InputLimitError(option, limits, findMessageId(text, 'subscribe'));
  }
  return parseMeasured(text);
}

/** How many values the JSON texts inside one body or message have held so far. */
export interface Tally {
  values: number;
}

/** For text that came as a string inside other input. Those that share a tally share `maxInputValues`. */
export function parseInnerJson(text: string, limits: InputLimits, tally: Tally): unknown {
  const option = findExceededLimit(text, limits, tally);
  if (option !== undefined) throw new InputLimitError(option, limits);
  return parseMeasured(text);
}

function parseMeasured(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    throw new WireError(`Invalid JSON: ${describeSyntaxError((error as Error).message)}.`);
  }
}

/** V8's messages quote the input, so only a position or a single character is taken from them. */
function describeSyntaxError(message: string): string {
  const position = / at position (\d+)(?: \(line \d+ column \d+\))?$/.exec(message);
  if (position) return `syntax error at position ${position[1]}`;
  if (message.startsWith('Unexpected end')) return 'the text ends too soon';
  const token = /^Unexpected token '(.)'/s.exec(message);
  return token ? `unexpected character ${JSON.stringify(token[1])}` : 'syntax error';
}

/** Exact for valid JSON. For other text it covers the valid start, which is all that JSON.parse builds. */
function findExceededLimit(text: string, limits: InputLimits, tally: Tally): keyof InputLimits | undefined {
  const maxDepth = limits.maxInputDepth + ENVELOPE_DEPTH;
  const maxValues = limits.maxInputValues;
  let depth = 0;
  let expectsValue = true;
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code <= SPACE) continue;
    if (code === CLOSE_LIST || code === CLOSE_OBJECT) {
      depth--;
      expectsValue = false;
      continue;
    }
    // A member of an object is counted at its key.
    if (expectsValue && ++tally.values > maxValues) return 'maxInputValues';
    expectsValue = code === COMMA;
    if (code === QUOTE) {
      at = findClosingQuote(text, at);
    } else if (code === OPEN_LIST || code === OPEN_OBJECT) {
      if (++depth > maxDepth) return 'maxInputDepth';
      expectsValue = true;
    }
  }
  return undefined;
}

/** Reads `type` and `id` wherever they stand in the outer object. As in JSON.parse, a repeated key's last value wins. */
export function findMessageId(text: string, type: string): string | undefined {
  let depth = 0;
  let lastString = -1;
  let typeAt = -1;
  let idAt = -1;
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === QUOTE) {
      lastString = at;
      at = findClosingQuote(text, at);
    } else if (code === OPEN_LIST || code === OPEN_OBJECT) {
      depth++;
    } else if (code === CLOSE_LIST || code === CLOSE_OBJECT) {
      depth--;
    } else if (code === COLON && depth === 1 && lastString !== -1) {
      if (text.startsWith('"id"', lastString)) idAt = at + 1;
      else if (text.startsWith('"type"', lastString)) typeAt = at + 1;
      lastString = -1;
    }
  }
  return readStringAt(text, typeAt) === type ? readStringAt(text, idAt) : undefined;
}

function readStringAt(text: string, from: number): string | undefined {
  let at = from;
  while (text.charCodeAt(at) <= SPACE) at++;
  if (text.charCodeAt(at) !== QUOTE) return undefined;
  try {
    return JSON.parse(text.slice(at, findClosingQuote(text, at) + 1)) as string;
  } catch {
    return undefined;
  }
}

/** For a string that never closes, returns a position past the end. */
function findClosingQuote(text: string, opening: number): number {
  let at = opening + 1;
  // Where escaped quotes are many, a search for each costs more than a walk.
  for (let searches = 0; searches < MAX_SEARCHES; searches++) {
    const quote = text.indexOf('"', at);
    if (quote === -1) return text.length;
    let before = quote - 1;
    while (text.charCodeAt(before) === BACKSLASH) before--;
    if ((quote - before) % 2 === 1) return quote;
    at = quote + 1;
  }
  while (at < text.length) {
    const code = text.charCodeAt(at);
    if (code === QUOTE) break;
    at += code === BACKSLASH ? 2 : 1;
  }
  return at;
}
