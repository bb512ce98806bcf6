import { WireError } from './wire-error.js';

/** The one coding of a body, or undefined if it is plain. Throws for one that is not among `known`. */
export function readContentCoding(header: string | undefined, known: readonly string[]): string | undefined {
  if (header === undefined) return undefined;
  const codings = header
    .split(',')
    .map((name) =>
      name
        .trim()
        .toLowerCase()
        .replace(/^x-gzip$/, 'gzip'),
    )
    .filter((name) => name !== '' && name !== 'identity');
  if (codings.length === 0 || (codings.length === 1 && known.includes(codings[0]))) return codings[0];
  throw new WireError(`The Content-Encoding must be one of ${known.join(', ')}.`, 415);
}

/** `deflate` stands for zlib's format, but .NET and others send the bare stream under that name. */
export function hasZlibHeader(bytes: Uint8Array): boolean {
  return (bytes[0] & 0x0f) === 8 && ((bytes[0] << 8) | bytes[1]) % 31 === 0;
}
