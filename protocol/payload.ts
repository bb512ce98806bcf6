import { ByteWriter } from './byte-writer.js';
import { writeString } from './json-string.js';
import { encodeMsgpack } from './msgpack.js';
import { type Result, type SerializeOptions, writeResult } from './result.js';

const decoder = new TextDecoder();

/**
 * One result as JSON bytes, from which every wire format is made. It starts as a view of the writer that it was
 * written in, so whoever needs it after `release` must `keep` it first.
 */
export class Payload {
  json: Uint8Array;
  #writer: ByteWriter | undefined;
  #msgpack: Uint8Array | undefined;
  #styled: { options: SerializeOptions; payload: Payload } | undefined;

  /** Takes over the writer. */
  constructor(writer: ByteWriter) {
    this.#writer = writer;
    this.json = writer.written();
  }

  static of(result: Result, options?: SerializeOptions): Payload {
    const writer = ByteWriter.acquire();
    writeResult(writer, result, options);
    return new Payload(writer);
  }

  /** Made from the JSON form, so that the two cannot differ in a value. */
  get msgpack(): Uint8Array {
    return (this.#msgpack ??= encodeMsgpack(this.toObject()));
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

/** Writes a result that has no extensions of its own, with a subscriber's cursor spliced in. */
export function writePayload(writer: ByteWriter, payload: Payload, cursor: string | undefined): void {
  writer.raw(payload.json);
  if (cursor === undefined) return;
  writer.length--;
  writer.ascii(',"extensions":{"cursor":');
  writeString(writer, cursor);
  writer.ascii('}}');
}
