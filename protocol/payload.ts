import { ByteWriter } from './byte-writer.js';
import { writeString } from './json-string.js';
import { encodeMsgpack } from './msgpack.js';
import { PART_KEYS, type Result, type SerializeOptions, writeResult } from './result.js';

const decoder = new TextDecoder();

/**
 * One result as JSON bytes, from which every wire format is made. It starts as a view of the writer that it was
 * written in, so whoever needs it after `release` must `keep` it first.
 */
export class Payload {
  json: Uint8Array;
  /** How many clients that lag have it in their backlog. */
  waitingFor = 0;
  hasExtensions = false;
  /** It is a shared result whose `@perViewer` fields are still open, so it is no JSON yet. */
  hasHoles = false;
  /** One of its errors is a fault or a time-out and no answer, so another execution may do better. */
  hasUnexpectedError = false;
  /** A plugin gave it without an execution, so a live query ends with it. */
  isFinal = false;
  #writer: ByteWriter | undefined;
  #msgpack: Uint8Array | undefined;
  #styled: { options: SerializeOptions; payload: Payload } | undefined;

  /** Takes over the writer, or the bytes. */
  constructor(source: ByteWriter | Uint8Array) {
    this.#writer = source instanceof ByteWriter ? source : undefined;
    this.json = source instanceof ByteWriter ? source.written() : source;
  }

  static of(result: Result, options?: SerializeOptions): Payload {
    const writer = ByteWriter.acquire();
    writeResult(writer, result, options, 'hasNext' in result ? PART_KEYS : undefined);
    const payload = new Payload(writer);
    payload.hasExtensions = Object.keys(result.extensions ?? {}).length > 0;
    return payload;
  }

  /** The message that tells a client where its subscription stands. */
  static ofCursor(cursor: string | null, startsWithState = false): Payload {
    return Payload.of({ extensions: startsWithState ? { cursor, startsWithState } : { cursor } });
  }

  /** For a result that is not indented, which begins with its errors. */
  get hasErrors(): boolean {
    return this.json[2] === 0x65 && this.json[3] === 0x72;
  }

  /** A copy with these keys among its extensions. */
  extended(extensions: object): Payload {
    const result = this.toObject();
    return Payload.of({ ...result, extensions: { ...(result.extensions as object), ...extensions } }).keep();
  }

  /** Made from the JSON form, so that the two cannot differ in a value. */
  get msgpack(): Uint8Array {
    return (this.#msgpack ??= encodeMsgpack(this.toObject()));
  }

  get isKept(): boolean {
    return this.#writer === undefined;
  }

  /** A new copy each time. */
  toObject(): Result {
    return JSON.parse(decoder.decode(this.json)) as Result;
  }

  styled(options: SerializeOptions): Payload {
    if (this.#styled?.options !== options) {
      this.#styled = { options, payload: Payload.of(this.toObject(), options).keep() };
    }
    return this.#styled.payload;
  }

  /** Moves the bytes out of the writer; small ones go to a slab that they share with others. */
  keep(): this {
    if (this.#writer === undefined) return this;
    const copy = Buffer.allocUnsafe(this.json.length);
    copy.set(this.json);
    this.json = copy;
    this.release();
    return this;
  }

  /** Leaves the slab, which a long wait would otherwise pin whole. */
  compact(): void {
    if (this.json.length < this.json.buffer.byteLength) this.json = new Uint8Array(this.json);
  }

  release(): void {
    this.#writer?.release();
    this.#writer = undefined;
  }
}

/** Writes a result, with a subscriber's cursor spliced in. */
export function writePayload(writer: ByteWriter, payload: Payload, cursor: string | undefined): void {
  if (cursor !== undefined && payload.hasExtensions) return writer.raw(payload.extended({ cursor }).json);
  writer.raw(payload.json);
  if (cursor === undefined) return;
  writer.length--;
  writer.ascii(',"extensions":{"cursor":');
  writeString(writer, cursor);
  writer.ascii('}}');
}
