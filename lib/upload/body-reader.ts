import type { HttpChannel } from '../engine/port.js';
import type { Deadlines, Expirable } from '../support/deadlines.js';
import { Refusal } from '../support/error-codes.js';
import { type Deferred, deferred } from '../support/maybe-promise.js';
import type { QuotaShare } from './quota.js';

export type BodySource = Pick<HttpChannel, 'readBody' | 'pauseBody' | 'resumeBody'>;

/** Parsing more at once could hold the event loop, if the chunk is all boundaries. */
const CHUNK_BYTES = 64 * 1024;
const READ_AHEAD_BYTES = 128 * 1024;
/** What the objects around a buffer weigh, which counts when a client sends byte by byte. */
export const BYTES_PER_BUFFER = 256;

/** A request's body, read from its client no faster than `next` asks for it. */
export class BodyReader implements Expirable {
  deadline: Expirable['deadline'];
  #chunks: Buffer[] = [];
  #weight = 0;
  #hasEnded = false;
  #isPaused = false;
  #isPauseDue = false;
  #arrival: Deferred | undefined;
  #fault: Error | undefined;

  /** A reader must be created as the request arrives. Each of `stalls` lasts `stallTimeout`. */
  constructor(
    private readonly source: BodySource,
    private readonly memory: QuotaShare,
    private readonly stalls: Deadlines,
  ) {
    source.readBody((chunk, isLast) => this.#receive(chunk, isLast));
  }

  /** Gives undefined at the end of the body. */
  async next(): Promise<Buffer | undefined> {
    while (this.#chunks.length === 0 && !this.#hasEnded && !this.#fault) {
      this.#resume();
      this.stalls.start(this);
      this.#arrival = deferred();
      await this.#arrival.promise;
      this.stalls.stop(this);
    }
    if (this.#fault) throw this.#fault;
    const chunk = this.#chunks.shift();
    if (chunk) this.#release(chunk.length + BYTES_PER_BUFFER);
    return chunk;
  }

  onDeadline(): void {
    const message = 'Nothing of the upload came for longer than limits.stallTimeout allows.';
    this.stop(new Refusal(408, 'LIMIT_EXCEEDED', message));
  }

  /** Drops what has come and what still comes, and never calls the source again. `next` throws the fault. */
  stop(fault: Error): void {
    this.#fault ??= fault;
    this.#chunks = [];
    this.#release(this.#weight);
    this.#arrival?.resolve();
  }

  #receive(bytes: Uint8Array, isLast: boolean): void {
    if (this.#fault) return;
    try {
      for (let at = 0; at < bytes.length; at += CHUNK_BYTES) this.#keep(bytes.subarray(at, at + CHUNK_BYTES));
    } catch (refusal) {
      return this.stop(refusal as Refusal);
    }
    this.#hasEnded = isLast;
    this.#arrival?.resolve();
    if (!this.#isFull || this.#isPaused || this.#isPauseDue) return;
    // The pause waits, since the end of the body may be in the same read, and resuming after that would start the idle
    // time-out of uWebSockets.js under the resolvers.
    this.#isPauseDue = true;
    setImmediate(() => this.#pause());
  }

  get #isFull(): boolean {
    return this.#weight > READ_AHEAD_BYTES && !this.#hasEnded;
  }

  #keep(chunk: Uint8Array): void {
    this.memory.take(chunk.length + BYTES_PER_BUFFER);
    this.#weight += chunk.length + BYTES_PER_BUFFER;
    this.#chunks.push(Buffer.from(chunk));
  }

  #release(weight: number): void {
    this.#weight -= weight;
    this.memory.release(weight);
  }

  #pause(): void {
    this.#isPauseDue = false;
    if (!this.#isFull) return;
    this.#isPaused = true;
    this.source.pauseBody();
  }

  #resume(): void {
    if (!this.#isPaused) return;
    this.#isPaused = false;
    this.source.resumeBody();
  }
}
