import { readContentCoding } from '../../protocol/content-coding.js';
import { decodeBody, readContentType } from '../../protocol/http-body.js';
import type { Limits } from '../api/options.js';
import { limitError } from '../document/limits.js';
import { gatherBody } from '../engine/body.js';
import { Refusal } from '../support/error-codes.js';
import { CODINGS, decompress } from './decompress.js';
import type { Exchange } from './exchange.js';

export interface BodyConsumer {
  /** What it throws goes to `refuse`. */
  useBody(exchange: Exchange, body: unknown): void;
  refuse(exchange: Exchange, error: unknown): void;
}

/** Bodies are unzipped in turn. Each can grow a thousandfold, so many small ones at once could fill the memory. */
let unzipping = Promise.resolve();

/** Reads and decodes a POST's body. Throws if its headers rule it out. Must be called as the request arrives. */
export function readBody(exchange: Exchange, limits: Limits, consumer: BodyConsumer): void {
  const { headers } = exchange;
  const format = readContentType(headers['content-type']);
  const coding = readContentCoding(headers['content-encoding'], CODINGS);
  if (Number(headers['content-length']) > limits.maxRequestBytes) throw tooLarge(limits);

  function decode(bytes: Uint8Array | undefined): void {
    try {
      if (bytes === undefined) throw tooLarge(limits);
      if (exchange.channel) consumer.useBody(exchange, decodeBody(bytes, format, limits));
    } catch (error) {
      consumer.refuse(exchange, error);
    }
  }

  function unzipInTurn(bytes: Uint8Array | undefined): void {
    if (bytes === undefined) return decode(bytes);
    const kept = new Uint8Array(bytes);
    unzipping = unzipping.then(async () => {
      if (!exchange.channel) return;
      await decompress(kept, coding!, limits.maxRequestBytes).then(decode, (error) =>
        consumer.refuse(exchange, error),
      );
    });
  }

  exchange.channel!.readBody(gatherBody(limits.maxRequestBytes, coding ? unzipInTurn : decode));
}

function tooLarge(limits: Limits): Refusal {
  return new Refusal(
    413,
    'LIMIT_EXCEEDED',
    limitError(limits, 'maxRequestBytes', 'The body is larger than').message,
  );
}
