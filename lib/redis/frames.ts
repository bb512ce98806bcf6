/** What a subscribed connection is sent: a list of strings and numbers, or a refusal. A lone word is a list of one. */
export type Frame = Buffer[] | Error;

const [LIST, BULK, REFUSAL, WORD, NUMBER] = Buffer.from('*$-+:');
const NEWLINE = 10;
const NOTHING = Buffer.alloc(0);

/** Cuts a stream of RESP2 into frames. Throws on anything else. */
export class FrameReader {
  readonly #onFrame: (frame: Frame) => void;
  #chunks: Buffer[] = [];
  /** How many more bytes must come before it is worth joining the chunks. */
  #missing = 0;
  #items: Buffer[] = [];
  #length = 1;

  constructor(onFrame: (frame: Frame) => void) {
    this.#onFrame = onFrame;
  }

  push(chunk: Buffer): void {
    this.#chunks.push(chunk);
    this.#missing -= chunk.length;
    if (this.#missing > 0) return;
    const bytes = this.#chunks.length === 1 ? chunk : Buffer.concat(this.#chunks);
    let at = 0;
    for (let next; (next = this.#read(bytes, at)) > at;) at = next;
    this.#chunks = at < bytes.length ? [bytes.subarray(at)] : [];
  }

  /** Gives the position after the item at `at`, or `at` if it is not all there. */
  #read(bytes: Buffer, at: number): number {
    const body = bytes.indexOf(NEWLINE, at) + 1;
    if (body === 0) return at;
    const type = bytes[at];
    if (type === WORD || type === NUMBER) {
      this.#add(bytes.subarray(at + 1, body - 2));
      return body;
    }
    const line = bytes.toString('latin1', at + 1, body - 2);
    if (type === REFUSAL) {
      this.#onFrame(Object.assign(new Error(line), { name: 'ReplyError' }));
      return body;
    }
    const size = Number(line);
    if (type === LIST && size > 0) {
      this.#length = size;
      return body;
    }
    if (type !== BULK || !Number.isInteger(size)) throw new Error('Redis sent something unreadable');
    const end = size < 0 ? body : body + size + 2;
    this.#missing = end - bytes.length;
    if (this.#missing > 0) return at;
    this.#add(size < 0 ? NOTHING : bytes.subarray(body, end - 2));
    return end;
  }

  #add(item: Buffer): void {
    const items = this.#items;
    if (items.push(item) < this.#length) return;
    this.#items = [];
    this.#length = 1;
    this.#onFrame(items);
  }
}
