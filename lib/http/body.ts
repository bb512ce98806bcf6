import { readContentCoding } from '../../protocol/content-coding.js';
import { decodeBody, readContentType } from '../../protocol/http-body.js';
import { limitError } from '../document/limits.js';
import { Refusal } from '../support/error-codes.js';
import { refuse } from './answers.js';
import { CODINGS, decompress } from './decompress.js';
import type { Exchange } from './exchange.js';

const EMPTY = Buffer.alloc(0);

/** Bodies are unzipped in turn. Each can grow a thousandfold, so many small ones at once could fill the memory. */
let unzipping = Promise.resolve();

/** Reads and decodes a POST's body, or refuses the request. Must be called during the route's handler. */
export function readBody(exchange: Exchange, use: (body: unknown) => void): void {
  const { headers } = exchange;
  const { limits } = exchange.pipeline.settings;
  const format = readContentType(headers['content-type']);
  const coding = readContentCoding(headers['content-encoding'], CODINGS);
  if (Number(headers['content-length']) > limits.maxRequestBytes) throw tooLarge(exchange);

  function decode(bytes: Uint8Array): void {
    try {
      use(decodeBody(bytes, format, limits));
    } catch (error) {
      refuse(exchange, error);
    }
  }

  exchange.invite();
  let received = EMPTY;
  let size = 0;
  exchange.res!.onData((chunk, isLast) => {
    // The rest of a refused body is read and dropped, since closing now could lose the client its answer.
    if (exchange.begun) return;
    const start = size;
    size += chunk.byteLength;
    if (size > limits.maxRequestBytes) return refuse(exchange, tooLarge(exchange));
    if (isLast && start === 0 && !coding) return decode(Buffer.from(chunk));
    // One buffer that doubles, since a list of chunks would cost an object for each byte that is sent alone.
    if (size > received.length)
      received = Buffer.concat([received], Math.min(size * 2, limits.maxRequestBytes));
    received.set(new Uint8Array(chunk), start);
    if (!isLast) return;
    const whole = received.subarray(0, size);
    received = EMPTY;
    if (coding) unzipping = unzipping.then(() => unzip(exchange, whole, coding, decode));
    else decode(whole);
  });
}

async function unzip(
  exchange: Exchange,
  bytes: Uint8Array,
  coding: string,
  decode: (plain: Uint8Array) => void,
): Promise<void> {
  if (!exchange.res) return;
  try {
    const plain = await decompress(bytes, coding, exchange.pipeline.settings.limits.maxRequestBytes);
    if (plain === undefined) throw tooLarge(exchange);
    if (exchange.res) decode(plain);
  } catch (error) {
    refuse(exchange, error);
  }
}

function tooLarge({ pipeline }: Exchange): Refusal {
  const { message } = limitError(pipeline.settings.limits, 'maxRequestBytes', 'The body is larger than');
  return new Refusal(413, 'LIMIT_EXCEEDED', message);
}
