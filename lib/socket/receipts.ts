import { type Deferred, deferred } from '../support/maybe-promise.js';

const MIN_WINDOW = 512;
const MAX_WINDOW = 1024 * 1024;
/** How long bytes may queue on their way, in milliseconds. Under half of it the window grows, and over it, it shrinks. */
const TARGET_DELAY = 250;
/** A longer round trip is taken to include a queue, which a reader that is slow from the start never empties. */
const MAX_ROUND_TRIP = 400;
/** A window with room to spare shrinks to a round trip's traffic and this many milliseconds', in case the link slows. */
const SPARE_TIME = 40;
const PINGS_PER_WINDOW = 3;
const ID_BYTES = 4;

interface Asked {
  readonly id: number;
  /** Those that were sent since the ping before. */
  readonly bytes: number;
  readonly at: number;
  /** The time since the ping before. */
  readonly period: number;
}

/**
 * Tells how far a client has read, which the kernel's buffers hide for megabytes: its pong comes only after all that
 * was sent before the ping. The window of unconfirmed bytes follows what it reads in a fraction of a second.
 */
export class Receipts {
  readonly #asked: Asked[] = [];
  #window = MIN_WINDOW * 2;
  #unconfirmed = 0;
  #unasked = 0;
  #lastId = 0;
  #lastAskedAt = -Infinity;
  #roundTrip = MAX_ROUND_TRIP;
  #room: Deferred | undefined;

  /** `ping` must send its payload after all that was counted. */
  constructor(private readonly ping: (payload: Uint8Array) => void) {}

  count(bytes: number): void {
    this.#unconfirmed += bytes;
    this.#unasked += bytes;
    // The first ping has no queue ahead of it, so it finds the true round trip.
    if (this.#lastId === 0 || this.#unasked * PINGS_PER_WINDOW >= this.#window) this.#ask();
  }

  /** Undefined while the window has room. */
  whenRoom(): Promise<void> | undefined {
    if (this.#unconfirmed < this.#window) return undefined;
    if (this.#asked.length === 0) this.#ask();
    return (this.#room ??= deferred()).promise;
  }

  /** A peer may answer only the latest of several pings. */
  confirm(payload: Uint8Array): void {
    if (payload.length !== ID_BYTES) return;
    const id = Buffer.from(payload).readUInt32BE();
    const confirmed = this.#asked.splice(0, this.#asked.findIndex((asked) => asked.id === id) + 1);
    if (confirmed.length === 0) return;
    const bytes = confirmed.reduce((sum, asked) => sum + asked.bytes, 0);
    const last = confirmed.at(-1)!;
    const took = performance.now() - last.at;
    this.#roundTrip = Math.min(this.#roundTrip, took);
    const delay = took - this.#roundTrip;
    if (delay > TARGET_DELAY) this.#window -= bytes * (1 - TARGET_DELAY / delay);
    else if (!this.#room) this.#trim(last, took);
    else if (delay < TARGET_DELAY / 2) this.#window += bytes;
    this.#window = Math.min(Math.max(this.#window, MIN_WINDOW), MAX_WINDOW);
    this.#unconfirmed -= bytes;
    this.#room?.resolve();
    this.#room = undefined;
  }

  #trim({ bytes, period }: Asked, took: number): void {
    const needed = (bytes / period) * (took + SPARE_TIME);
    if (needed < this.#window) this.#window = Math.max(needed, this.#window - bytes);
  }

  #ask(): void {
    const id = (this.#lastId = (this.#lastId + 1) >>> 0);
    const at = performance.now();
    this.#asked.push({ id, bytes: this.#unasked, at, period: at - this.#lastAskedAt });
    this.#lastAskedAt = at;
    this.#unasked = 0;
    const payload = Buffer.alloc(ID_BYTES);
    payload.writeUInt32BE(id);
    this.ping(payload);
  }
}
