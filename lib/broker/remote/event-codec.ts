import { Packr, Unpackr } from 'msgpackr';

/** The first byte of every encoded event. Stored history outlives a release, so version 1 must stay readable. */
const VERSION = Buffer.of(1);

// Objects are written as records, which leaves MessagePack's own maps to mean Map.
const FORMAT = { useRecords: true, mapsAsObjects: false, moreTypes: true, structuredClone: false };
const packr = new Packr({
  ...FORMAT,
  writeFunction(): never {
    throw new TypeError('it holds a function');
  },
});
// Without the copy, a few bytes in an event would pin the whole chunk that was read from the socket.
const unpackr = new Unpackr({ ...FORMAT, copyBuffers: true });

/** The event is boxed because `undefined` is a valid event. */
export interface DecodedEvent {
  readonly event: unknown;
}

/** `storeName` is for the error's message. */
export function encodeEvent(event: unknown, storeName = 'the broker'): Buffer {
  try {
    return Buffer.concat([VERSION, packr.pack(event)]);
  } catch (cause) {
    let reason = cause instanceof Error ? cause.message : String(cause);
    if (reason.includes('call stack')) reason = 'it is circular, or nested too deeply';
    throw new TypeError(`The event cannot be encoded for ${storeName}: ${reason}.`, { cause });
  }
}

/** Gives undefined if the bytes are unreadable. */
export function decodeEvent(payload: Buffer): DecodedEvent | undefined {
  if (payload.length < 2 || payload[0] !== VERSION[0]) return undefined;
  try {
    return { event: unpackr.unpack(payload.subarray(1)) };
  } catch {
    return undefined;
  }
}
