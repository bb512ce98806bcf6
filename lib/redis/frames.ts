/** What a subscribed connection receives: a list of strings and numbers, or an error. A lone value is a list of one. */
export type Frame = Buffer[] | Error;

const [ARRAY, BULK_STRING, ERROR, SIMPLE_STRING, INTEGER] = Buffer.from('*$-+:');
const NEWLINE = 10;
const CRLF_BYTES = 2;
const EMPTY = Buffer.alloc(0);

/** Cuts a stream of RESP2, Redis's protocol, into frames. Throws on anything else. */
export class FrameReader {
  readonly #onFrame: (frame: Frame) => void;
  #chunks: Buffer[] = [];
  /** How many more bytes must come before the chunks are worth joining. */
  #missingBytes = 0;
  #items: Buffer[] = [];
  #expectedItems = 1;

  constructor(onFrame: (frame: Frame) => void) {
    this.#onFrame = onFrame;
  }

  push(chunk: Buffer): void {
    this.#chunks.push(chunk);
    this.#missingBytes -= chunk.length;
    if (this.#missingBytes > 0) return;
    const bytes = this.#chunks.length === 1 ? chunk : Buffer.concat(this.#chunks);
    let position = 0;
    while (position < bytes.length) {
      const next = this.#readItem(bytes, position);
      if (next === position) break;
      position = next;
    }
    this.#chunks = position < bytes.length ? [bytes.subarray(position)] : [];
  }

  /** Gives the position after the item at `start`, or `start` if the item is incomplete. */
  #readItem(bytes: Buffer, start: number): number {
    const afterLine = bytes.indexOf(NEWLINE, start) + 1;
    if (afterLine === 0) return start;
    const type = bytes[start];
    if (type === SIMPLE_STRING || type === INTEGER) {
      this.#addItem(bytes.subarray(start + 1, afterLine - CRLF_BYTES));
      return afterLine;
    }
    const line = bytes.toString('latin1', start + 1, afterLine - CRLF_BYTES);
    if (type === ERROR) {
      this.#onFrame(Object.assign(new Error(line), { name: 'ReplyError' }));
      return afterLine;
    }
    const size = Number(line);
    if (type === ARRAY && size > 0) {
      this.#expectedItems = size;
      return afterLine;
    }
    if (type !== BULK_STRING || !Number.isInteger(size)) throw new Error('Redis sent something unreadable');
    const isNull = size < 0;
    const end = isNull ? afterLine : afterLine + size + CRLF_BYTES;
    this.#missingBytes = end - bytes.length;
    if (this.#missingBytes > 0) return start;
    this.#addItem(isNull ? EMPTY : bytes.subarray(afterLine, end - CRLF_BYTES));
    return end;
  }

  #addItem(item: Buffer): void {
    const items = this.#items;
    items.push(item);
    if (items.length < this.#expectedItems) return;
    this.#items = [];
    this.#expectedItems = 1;
    this.#onFrame(items);
  }
}
