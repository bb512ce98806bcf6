import { constants } from 'node:buffer';
import zlib from 'node:zlib';
import { hasZlibHeader } from '../../protocol/content-coding.js';
import { WireError } from '../../protocol/wire-error.js';

type Decoder = (bytes: Uint8Array, options: { maxOutputLength: number }, done: zlib.CompressCallback) => void;

/** Node.js has this function from 22.15 on. */
const { zstdDecompress } = zlib as { zstdDecompress?: Decoder };

const DECODERS: Record<string, Decoder> = {
  gzip: zlib.gunzip,
  deflate: (bytes, ...rest) => (hasZlibHeader(bytes) ? zlib.inflate : zlib.inflateRaw)(bytes, ...rest),
  br: zlib.brotliDecompress,
  ...(zstdDecompress && { zstd: zstdDecompress }),
};

export const CODINGS = Object.keys(DECODERS);

/** Gives undefined if the result would be larger than `limit`. */
export function decompress(
  bytes: Uint8Array,
  coding: string,
  limit: number,
): Promise<Uint8Array | undefined> {
  return new Promise((resolve, reject) => {
    DECODERS[coding](bytes, { maxOutputLength: Math.min(limit, constants.MAX_LENGTH) }, (error, plain) => {
      if (!error) resolve(plain);
      else if ((error as NodeJS.ErrnoException).code === 'ERR_BUFFER_TOO_LARGE') resolve(undefined);
      else reject(new WireError(`The body is not valid ${coding}: ${error.message}.`));
    });
  });
}
