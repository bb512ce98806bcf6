const INITIAL_CAPACITY = 2048;
/** A buffer that grew past this is left to the garbage collector. */
const MAX_POOLED_CAPACITY = 2 * 1024 * 1024;
const MAX_POOL_BYTES = 16 * 1024 * 1024;
/** Up to these lengths a loop beats a call into native code. */
const SHORT_TEXT = 48;
const SHORT_RANGE = 512;
const SHORT_BYTES = 32;
const VIEWS = 32;

const pool: ByteWriter[] = [];
let poolBytes = 0;

/**
 * A growable buffer that is used again and again. Whoever acquires a writer owns it alone until `release`, so
 * code that re-enters (a resolver that publishes, a `toJSON` that serializes) gets another.
 */
export class ByteWriter {
  /** Replaced when the writer grows, as is `view`: read both again after `reserve`. */
  bytes = Buffer.allocUnsafeSlow(INITIAL_CAPACITY);
  view = new DataView(this.bytes.buffer);
  capacity = INITIAL_CAPACITY;
  length = 0;
  readonly #views = new Array<Uint8Array | undefined>(VIEWS).fill(undefined);

  static acquire(): ByteWriter {
    const writer = pool.pop();
    if (writer === undefined) return new ByteWriter();
    poolBytes -= writer.capacity;
    return writer;
  }

  release(): void {
    if (this.capacity > MAX_POOLED_CAPACITY || poolBytes + this.capacity > MAX_POOL_BYTES) return;
    this.length = 0;
    poolBytes += this.capacity;
    pool.push(this);
  }

  /** Forgets what was written, and lets go of a buffer that has grown. */
  reset(): void {
    this.length = 0;
    this.#replace(INITIAL_CAPACITY);
  }

  /** Makes room for `count` more bytes, and returns the position they start at. */
  reserve(count: number): number {
    if (this.length + count > this.capacity) this.#grow(this.length + count);
    return this.length;
  }

  byte(value: number): void {
    const at = this.reserve(1);
    this.bytes[at] = value;
    this.length = at + 1;
  }

  raw(source: Uint8Array): void {
    const count = source.length;
    const at = this.reserve(count);
    const { bytes } = this;
    if (count > SHORT_BYTES) bytes.set(source, at);
    else for (let i = 0; i < count; i++) bytes[at + i] = source[i];
    this.length = at + count;
  }

  /** Appends part of the UTF-8 that `source` holds. Its two members are views of the same bytes. */
  range(source: { readonly bytes: Uint8Array; readonly view: DataView }, start: number, end: number): void {
    const count = end - start;
    const at = this.reserve(count);
    this.length = at + count;
    if (count > SHORT_RANGE)
      this.bytes.set(new Uint8Array(source.view.buffer, source.view.byteOffset + start, count), at);
    else if (count >= 8) copyText(source.view, start, this.view, at, count);
    else for (let i = 0; i < count; i++) this.bytes[at + i] = source.bytes[start + i];
  }

  /** Appends text in which each character is one byte: ASCII, or UTF-8 that was read as Latin-1. */
  ascii(text: string): void {
    const count = text.length;
    const at = this.reserve(count);
    const { bytes } = this;
    if (count > SHORT_TEXT) bytes.write(text, at, 'latin1');
    else for (let i = 0; i < count; i++) bytes[at + i] = text.charCodeAt(i);
    this.length = at + count;
  }

  /** What has been written, valid until the next write or `release`. */
  written(): Uint8Array {
    // Messages come in few lengths, and making a view costs more than writing a short one.
    const slot = this.length % VIEWS;
    const known = this.#views[slot];
    if (known?.length === this.length) return known;
    return (this.#views[slot] = new Uint8Array(this.view.buffer, 0, this.length));
  }

  #grow(needed: number): void {
    this.#replace(Math.max(needed, this.capacity * 2));
  }

  #replace(capacity: number): void {
    const bytes = Buffer.allocUnsafeSlow(capacity);
    this.bytes.copy(bytes, 0, 0, this.length);
    this.bytes = bytes;
    this.view = new DataView(bytes.buffer);
    this.capacity = capacity;
    this.#views.fill(undefined);
  }
}

/** Copies eight or more bytes of UTF-8, as doubles. UTF-8 never spells a NaN, so no bit is lost. */
export function copyText(source: DataView, from: number, target: DataView, to: number, count: number): void {
  const last = count - 8;
  for (let i = 0; i < last; i += 8) target.setFloat64(to + i, source.getFloat64(from + i, true), true);
  target.setFloat64(to + last, source.getFloat64(from + last, true), true);
}

/** Runs `write` on a pooled writer, and returns the bytes as the caller's own. */
export function collectBytes(write: (writer: ByteWriter) => void): Uint8Array {
  const writer = ByteWriter.acquire();
  try {
    write(writer);
    return writer.written().slice();
  } finally {
    writer.release();
  }
}

/** Encodes constant text, once. */
export function constant(text: string): Uint8Array {
  return new TextEncoder().encode(text);
}
