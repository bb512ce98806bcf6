import { isUint8Array } from 'node:util/types';
import { readContentCoding } from '../../protocol/content-coding.js';
import { type BodyFormat, decodeBody, readContentType } from '../../protocol/http-body.js';
import { parseJson } from '../../protocol/json-input.js';
import { InputLimitError } from '../../protocol/wire-error.js';
import type { Limits } from '../api/limits.js';
import { limitError } from '../document/limits.js';
import { gatherBody } from '../engine/body.js';
import { Refusal } from '../support/error-codes.js';
import { CODINGS, decompress } from './decompress.js';
import type { Exchange } from './exchange.js';

export interface BodyConsumer {
  /** An error that this throws goes to `refuse`. */
  useBody(exchange: Exchange, body: unknown): void;
  refuse(exchange: Exchange, error: unknown): void;
}

/** Bodies are unzipped one at a time. Each can grow a thousandfold, so many small bodies at once could fill the memory. */
let unzipping = Promise.resolve();

/** Reads and decodes a POST's body. Throws if its headers rule it out. Must be called as the request arrives. */
export function readBody(exchange: Exchange, limits: Limits, consumer: BodyConsumer): void {
  const { headers } = exchange;
  const format = readContentType(headers['content-type']);
  const coding = readContentCoding(headers['content-encoding'], CODINGS);
  if (Number(headers['content-length']) > limits.maxRequestBytes) throw tooLarge(limits);
  const channel = exchange.channel!;
  const taken = channel.hosted?.takenBody;
  if (taken) return consumer.useBody(exchange, decodeTaken(taken.value, format, limits));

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

  channel.readBody(gatherBody(limits.maxRequestBytes, coding ? unzipInTurn : decode));
}

/** A host has undone any compression. A parsed body is serialized again, so that the same limits hold for it. */
function decodeTaken(body: unknown, format: BodyFormat, limits: Limits): unknown {
  if (body === undefined)
    throw new Error('The body of the request has been read, and was not left in "req.body".');
  const text = isUint8Array(body) || typeof body === 'string' ? body : stringify(body, limits);
  if (Buffer.byteLength(text) > limits.maxRequestBytes) throw tooLarge(limits);
  return typeof text === 'string' ? parseJson(text, limits) : decodeBody(text, format, limits);
}

function stringify(body: unknown, limits: Limits): string {
  try {
    return JSON.stringify(body);
  } catch (error) {
    throw error instanceof RangeError ? new InputLimitError('maxInputDepth', limits) : error;
  }
}

function tooLarge(limits: Limits): Refusal {
  return new Refusal(
    413,
    'LIMIT_EXCEEDED',
    limitError(limits, 'maxRequestBytes', 'The body is larger than').message,
  );
}
