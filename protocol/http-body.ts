import { isAscii, isUtf8 } from 'node:buffer';
import { parseJson, toText } from './json-input.js';
import { parseMediaType } from './media-type.js';
import { decodeMsgpack } from './msgpack.js';
import { type InputLimits, WireError } from './wire-error.js';

export interface BodyFormat {
  readonly encoding: 'json' | 'msgpack';
  /** The declared charset, under its standard name. */
  readonly charset: string | undefined;
}

const JSON_BODY: BodyFormat = { encoding: 'json', charset: undefined };
const UTF8_JSON_BODY: BodyFormat = { encoding: 'json', charset: 'utf-8' };
const MSGPACK_BODY: BodyFormat = { encoding: 'msgpack', charset: undefined };

export function readContentType(header: string | undefined): BodyFormat {
  if (header === 'application/json') return JSON_BODY;
  if (header === 'application/json; charset=utf-8') return UTF8_JSON_BODY;
  if (header === 'application/msgpack') return MSGPACK_BODY;

  const { type, parameters } = parseMediaType(header ?? '');
  if (type === 'application/msgpack') return MSGPACK_BODY;
  if (type === 'multipart/form-data') throw new WireError('Files are not taken ("uploads" is off).', 415);
  if (type !== 'application/json')
    throw new WireError('The Content-Type must be application/json or application/msgpack.', 415);
  const label = parameters.get('charset');
  return label ? { encoding: 'json', charset: standardCharset(label.trim().toLowerCase()) } : JSON_BODY;
}

/** Reads a body that is no longer compressed. A byte-order mark wins over the declared charset. */
export function decodeBody(bytes: Uint8Array, format: BodyFormat, limits: InputLimits): unknown {
  if (bytes.length === 0) throw new WireError('The request body is empty.');
  if (format.encoding === 'msgpack') return decodeMsgpack(bytes, limits);

  if (bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf)
    return decodeUtf8(bytes.subarray(3), limits);
  if (isUtf32(bytes)) throw new WireError('The request body looks like UTF-32, which is not supported.');
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return parseJson(decodeText(bytes, 'utf-16le'), limits);
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return parseJson(decodeText(bytes, 'utf-16be'), limits);

  const charset = charsetWithoutMark(bytes, format.charset ?? 'utf-8');
  return charset === 'utf-8' ? decodeUtf8(bytes, limits) : parseJson(decodeText(bytes, charset), limits);
}

function standardCharset(label: string): string {
  // TextDecoder follows browsers, which take this for little-endian, and ASCII and Latin-1 for windows-1252.
  if (label === 'utf-16') return label;
  if (label === 'us-ascii' || label === 'ascii' || label === 'ansi_x3.4-1968') return 'us-ascii';
  try {
    const { encoding } = new TextDecoder(label);
    return encoding === 'windows-1252' && !label.endsWith('1252') ? 'iso-8859-1' : encoding;
  } catch {
    throw new WireError('The charset in the Content-Type is not supported; use UTF-8.', 415);
  }
}

/** JSON starts with an ASCII character, so the zero bytes around it give away a wide encoding. */
function isUtf32(bytes: Uint8Array): boolean {
  return bytes.length >= 4 && ((bytes[0] | bytes[1]) === 0 || (bytes[2] | bytes[3]) === 0);
}

function charsetWithoutMark(bytes: Uint8Array, declared: string): string {
  const wide = bytes[0] === 0 ? 'utf-16be' : bytes[1] === 0 ? 'utf-16le' : undefined;
  if (declared.startsWith('utf-16')) {
    if (wide === undefined || !wide.startsWith(declared)) throw notInCharset(declared);
    return wide;
  }
  if (wide !== undefined)
    throw new WireError(
      'The request body looks like UTF-16, but has no byte-order mark or charset to say so.',
    );
  return declared;
}

function decodeUtf8(bytes: Uint8Array, limits: InputLimits): unknown {
  const text = toText(bytes);
  // Bytes that are not UTF-8 come out as U+FFFD, which hardly any request holds otherwise.
  if (text.includes('\ufffd') && !isUtf8(bytes)) throw notInCharset('utf-8');
  return parseJson(text, limits);
}

function decodeText(bytes: Uint8Array, charset: string): string {
  if (charset === 'us-ascii' && !isAscii(bytes)) throw notInCharset(charset);
  if (charset === 'us-ascii' || charset === 'iso-8859-1')
    return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('latin1');
  try {
    // Unless it is streaming, Node.js 20 reads windows-1252 as Latin-1, which loses € and curly quotes.
    const decoder = new TextDecoder(charset, { fatal: true });
    return decoder.decode(bytes, { stream: true }) + decoder.decode();
  } catch {
    throw notInCharset(charset);
  }
}

function notInCharset(charset: string): WireError {
  return new WireError(`The request body is not valid ${charset.toUpperCase()}.`);
}
