import { setImmediate as nextTurn } from 'node:timers/promises';
import type { BusboyConstructor, BusboyInstance } from '@fastify/busboy';
import { WireError } from '../../protocol/wire-error.js';
import { Refusal } from '../support/error-codes.js';
import { requireLazily } from '../support/installation.js';
import { ignore } from '../support/maybe-promise.js';
import { optionError } from '../support/option-checks.js';
import requireBusboy from './busboy.cjs';

export interface PartHead {
  readonly name: string;
  /** Without any directory. */
  readonly filename: string | undefined;
  readonly type: string;
}

/** Up to this size a piece may lie in a buffer that the parser uses again. */
const MAX_LENT_BYTES = 256;
const PLAIN_ENCODINGS = ['7bit', '8bit', 'binary'];

export function loadBusboy(): BusboyConstructor {
  try {
    return requireLazily('@fastify/busboy', requireBusboy) as BusboyConstructor;
  } catch (cause) {
    const problem = 'needs the optional package @fastify/busboy: run "npm install @fastify/busboy"';
    throw Object.assign(optionError('uploads', problem), { cause });
  }
}

/** Splits a multipart body into the heads of its parts, each followed by the pieces of its content. */
export class PartSplitter {
  readonly #parser: BusboyInstance;
  readonly #found: (PartHead | Buffer)[] = [];
  #fault: Error | undefined;
  #isComplete = false;

  constructor(Busboy: BusboyConstructor, contentType: string, maxParts: number) {
    const headers = { 'content-type': contentType.trim() };
    try {
      // Treated as files, all parts come as bytes, and in order.
      this.#parser = new Busboy({ headers, isPartAFile: () => true, limits: { parts: maxParts } });
    } catch {
      throw new WireError('The Content-Type of a form needs a "boundary". Let the client set that header.');
    }
    this.#parser.on('file', (name: string | undefined, content, filename, encoding, type) => {
      if (!PLAIN_ENCODINGS.includes(encoding))
        this.#fault ??= new WireError('The Content-Transfer-Encoding of a part must be binary.');
      this.#found.push({ name: name ?? '', filename, type });
      content.on('error', ignore).on('data', (piece: Buffer) => {
        this.#found.push(piece.length > MAX_LENT_BYTES ? piece : Buffer.from(piece));
      });
      // From its first read on, a stream hands each piece over as it is pushed.
      content.read(0);
    });
    this.#parser.on('partsLimit', () => {
      this.#fault ??= new Refusal(
        413,
        'LIMIT_EXCEEDED',
        'The form has far more parts than uploads.maxFiles allows.',
      );
    });
    this.#parser.on('error', () => (this.#fault ??= cutShort()));
    this.#parser.on('finish', () => (this.#isComplete = true));
  }

  /** Gives a chunk's heads and pieces. The pieces are views. Without a chunk, checks that the form is complete. */
  async split(chunk: Buffer | undefined): Promise<(PartHead | Buffer)[]> {
    if (chunk === undefined) this.#parser.end();
    else if (!this.#isComplete) this.#parser.write(chunk);
    // Nothing holds the parser's streams back, so they have settled by the next turn. Other clients are served too.
    await nextTurn();
    if (this.#fault) throw this.#fault;
    if (!this.#isComplete && (chunk === undefined || this.#parser.writableLength > 0)) throw cutShort();
    return this.#found.splice(0);
  }
}

function cutShort(): WireError {
  return new WireError(
    'The form is cut short, does not use the boundary that its Content-Type names, or has lines that do not end in CRLF.',
  );
}
