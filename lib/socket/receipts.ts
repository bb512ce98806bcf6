import { type Deferred, deferred } from '../support/maybe-promise.js';

/** `latest` stays current on a very slow link only with a window this small. */
const MIN_WINDOW_BYTES = 512;
/** Live results are throttled, and a smaller window would cost a ping and a pong for each patch. */
const MIN_LIVE_WINDOW_BYTES = 4096;
const MAX_WINDOW_BYTES = 1024 * 1024;
/** How long bytes may queue on their way. Under half of this the window grows, and over it the window shrinks. */
const TARGET_DELAY_MS = 250;
/** A longer round trip is taken to include a queue, which a reader that is slow from the start never empties. */
const MAX_ROUND_TRIP_MS = 400;
/** A window with room to spare shrinks to the traffic of two round trips and this long, in case the link slows. */
const SPARE_MS = 60;
/** A ping is sent once this part of the window has gone out since the last one. */
const PING_AFTER = 1 / 3;
/** While the window has room, pings are at least this far apart. */
const MIN_PING_INTERVAL_MS = 20;
/** A ping that is this old when another ping's pong comes is taken to have been passed over. */
const LOST_AFTER_MS = 1000;
const ID_BYTES = 4;
/** Serves every ping, since an engine copies what it is given. */
const pingPayload = Buffer.alloc(ID_BYTES);

interface Ping {
  readonly id: number;
  /** The bytes that were sent between the ping before and this one. */
  readonly bytes: number;
  readonly sentAt: number;
  /** The time between the ping before and this one. */
  readonly period: number;
}

/**
 * Tells how far a client has read, which the kernel's buffers hide for megabytes: its pong comes only after all that
 * was sent before the ping. The window of unconfirmed bytes follows what the client reads in a fraction of a second.
 * Only one ping is in flight, since some clients drop a connection that brings many in one read.
 */
export class Receipts {
  #inFlight: Ping | undefined;
  #minWindow = MIN_LIVE_WINDOW_BYTES;
  #window = MIN_LIVE_WINDOW_BYTES;
  #bytesSincePing = 0;
  #lastId = 0;
  #lastPingAt = -Infinity;
  #roundTrip = MAX_ROUND_TRIP_MS;
  #room: Deferred | undefined;

  /** `sendPing` must send `pingPayloadOf(id)` after all that was counted. */
  constructor(private readonly sendPing: (id: number) => void) {}

  get hasRoom(): boolean {
    return this.#bytesSincePing + (this.#inFlight?.bytes ?? 0) < this.#window;
  }

  count(bytes: number, isLiveResult: boolean): void {
    if (!isLiveResult && this.#minWindow > MIN_WINDOW_BYTES) {
      this.#minWindow = MIN_WINDOW_BYTES;
      this.#window = 2 * MIN_WINDOW_BYTES;
    }
    this.#bytesSincePing += bytes;
    this.#pingIfDue();
  }

  /** Undefined while the window has room. All who wait are released together, so that each gets a turn. */
  whenRoom(): Promise<void> | undefined {
    if (this.hasRoom) return undefined;
    this.#room ??= deferred();
    return this.#room.promise;
  }

  confirm(payload: Uint8Array): void {
    const ping = this.#inFlight;
    if (ping === undefined) return;
    const took = performance.now() - ping.sentAt;
    const isAnswer = payload.length === ID_BYTES && idIn(payload) === ping.id;
    // A peer may answer only the latest of several pings, which may be the engine's keep-alive.
    if (!isAnswer && took < LOST_AFTER_MS) return;
    this.#inFlight = undefined;
    if (isAnswer) this.#resize(ping, took);
    else this.#bytesSincePing += ping.bytes;
    this.#pingIfDue();
    if (!this.hasRoom) return;
    this.#room?.resolve();
    this.#room = undefined;
  }

  #resize({ bytes, period }: Ping, took: number): void {
    this.#roundTrip = Math.min(this.#roundTrip, took);
    const delay = took - this.#roundTrip;
    const needed = (bytes / period) * (2 * took + SPARE_MS);
    let window = this.#window;
    if (delay > TARGET_DELAY_MS) window -= bytes * (1 - TARGET_DELAY_MS / delay);
    else if (this.#room === undefined) window = Math.min(window, Math.max(needed, window - bytes));
    else if (delay < TARGET_DELAY_MS / 2) window += bytes;
    this.#window = Math.min(Math.max(window, this.#minWindow), MAX_WINDOW_BYTES);
  }

  #pingIfDue(): void {
    // The first ping has no queue ahead of it, so it finds the true round trip.
    const isDue = this.#lastId === 0 || this.#bytesSincePing >= this.#window * PING_AFTER;
    if (this.#inFlight || !isDue) return;
    const sentAt = performance.now();
    if (this.hasRoom && sentAt - this.#lastPingAt < MIN_PING_INTERVAL_MS) return;
    this.#lastId = (this.#lastId % 0xffffffff) + 1;
    this.#inFlight = {
      id: this.#lastId,
      bytes: this.#bytesSincePing,
      sentAt,
      period: sentAt - this.#lastPingAt,
    };
    this.#lastPingAt = sentAt;
    this.#bytesSincePing = 0;
    this.sendPing(this.#lastId);
  }
}

/** Valid until the next call. */
export function pingPayloadOf(id: number): Uint8Array {
  pingPayload.writeUInt32BE(id);
  return pingPayload;
}

function idIn(payload: Uint8Array): number {
  return payload.reduce((id, byte) => 256 * id + byte, 0);
}
