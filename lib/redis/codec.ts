import { Packr, Unpackr } from 'msgpackr';

/** The first byte of every encoded event. Stored history outlives a release, so version 1 must stay readable. */
const VERSION = Buffer.of(1);
const HEADER = /^([0-9a-f]{16}):([1-9]\d{0,14}):/;
const MAX_HEADER_BYTES = 33;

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

/** A numbered event as it comes from a topic's channel. */
export interface Message {
  readonly epoch: string;
  readonly offset: number;
  readonly payload: Buffer;
}

export function encodeEvent(event: unknown): Buffer {
  try {
    return Buffer.concat([VERSION, packr.pack(event)]);
  } catch (cause) {
    let reason = cause instanceof Error ? cause.message : String(cause);
    if (reason.includes('call stack')) reason = 'it is circular, or nested too deeply';
    throw new TypeError(`The event cannot be encoded for Redis: ${reason}.`, { cause });
  }
}

/** Undefined if the bytes are unreadable. The event is boxed because it may be undefined itself. */
export function decodeEvent(payload: Buffer): { readonly event: unknown } | undefined {
  if (payload.length < 2 || payload[0] !== VERSION[0]) return undefined;
  try {
    return { event: unpackr.unpack(payload.subarray(1)) };
  } catch {
    return undefined;
  }
}

/** Splits `<epoch>:<offset>:<payload>`. Undefined for anything else. */
export function parseMessage(bytes: Buffer): Message | undefined {
  const match = HEADER.exec(bytes.toString('latin1', 0, MAX_HEADER_BYTES));
  if (!match) return undefined;
  const [header, epoch, offset] = match;
  return { epoch, offset: Number(offset), payload: bytes.subarray(header.length) };
}
