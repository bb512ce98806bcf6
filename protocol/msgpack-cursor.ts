import { WireError } from './wire-error.js';

/** `scalar` is nil, a boolean or an integer. */
type ItemKind = 'scalar' | 'float' | 'undefined' | 'string' | 'array' | 'map';

/** Steps through MessagePack without building anything, and refuses the types that JSON has no form for. */
export class MsgpackCursor {
  readonly bytes: Buffer;
  /** Where the next item starts. */
  position = 0;
  /** Of the last item: a string's or number's bytes, which end at `position`, an array's items, or a map's entries. */
  size = 0;

  constructor(bytes: Buffer) {
    this.bytes = bytes;
  }

  /** Moves past one value, or past the header of an array or map. */
  next(): ItemKind {
    if (this.position >= this.bytes.length) throw truncated();
    const head = this.bytes[this.position++];
    if (head < 0x80 || head >= 0xe0) return 'scalar';
    if (head < 0x90) return this.#open('map', head & 0x0f);
    if (head < 0xa0) return this.#open('array', head & 0x0f);
    if (head < 0xc0) return this.#pass('string', head & 0x1f);
    if (head === 0xc0 || head === 0xc2 || head === 0xc3) return 'scalar';
    return this.#nextLong(head);
  }

  /** Moves past `count` whole values, however deep. */
  skip(count: number): void {
    for (let left = count; left > 0; left--) {
      const kind = this.next();
      if (kind === 'array') left += this.size;
      else if (kind === 'map') left += this.size * 2;
    }
  }

  /** The string that was just passed. */
  text(): string {
    return this.bytes.toString('utf8', this.position - this.size, this.position);
  }

  /** Whether the string that was just passed is this ASCII text. */
  textIs(ascii: string): boolean {
    if (this.size !== ascii.length) return false;
    const start = this.position - this.size;
    for (let i = 0; i < ascii.length; i++) if (this.bytes[start + i] !== ascii.charCodeAt(i)) return false;
    return true;
  }

  /** The float that was just passed. */
  float(): number {
    const start = this.position - this.size;
    return this.size === 4 ? this.bytes.readFloatBE(start) : this.bytes.readDoubleBE(start);
  }

  #nextLong(head: number): ItemKind {
    // Within each family of types the width doubles from one head byte to the next.
    if (head >= 0xde) return this.#open('map', this.#readSize(2 << (head - 0xde)));
    if (head >= 0xdc) return this.#open('array', this.#readSize(2 << (head - 0xdc)));
    if (head >= 0xd9) return this.#pass('string', this.#readSize(1 << (head - 0xd9)));
    if (head >= 0xcc && head <= 0xd3) return this.#pass('scalar', 1 << (head & 3));
    if (head === 0xca || head === 0xcb) return this.#pass('float', 4 << (head - 0xca));
    // msgpackr writes `undefined` as extension 0 with one zero byte.
    if (head === 0xd4 && this.#readSize(2) === 0) return 'undefined';
    if (head === 0xc1) throw invalidMsgpack('the byte 0xc1 is not a type');
    throw invalidMsgpack(`${head <= 0xc6 ? 'binary values' : 'extension types'} are not accepted`);
  }

  #readSize(width: number): number {
    const end = this.position + width;
    if (end > this.bytes.length) throw truncated();
    let size = 0;
    while (this.position < end) size = size * 256 + this.bytes[this.position++];
    return size;
  }

  #open(kind: ItemKind, size: number): ItemKind {
    // Every item takes at least a byte.
    if (size > this.bytes.length - this.position) throw truncated();
    this.size = size;
    return kind;
  }

  #pass(kind: ItemKind, size: number): ItemKind {
    this.#open(kind, size);
    this.position += size;
    return kind;
  }
}

export function invalidMsgpack(cause: string): WireError {
  return new WireError(`Invalid MessagePack: ${cause}.`);
}

function truncated(): WireError {
  return invalidMsgpack('the data ends too soon');
}
