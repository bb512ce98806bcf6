const QUOTE = 0x22;
const COMMA = 0x2c;
const BACKSLASH = 0x5c;
const OPEN_OBJECT = 0x7b;
const OPEN_ARRAY = 0x5b;
const CLOSE_OBJECT = 0x7d;
/** With this bit set, a square bracket reads as the curly one. */
const BRACKET_BIT = 0x20;
/** Bytes are compared in blocks of this size by native code, and then one by one. */
const BLOCK_BYTES = 1024;

/** Where one value lies in a text. */
export interface Span {
  readonly start: number;
  readonly end: number;
  /** How many objects and arrays begin before `start`. */
  readonly containersBefore: number;
}

/**
 * JSON without white space, read in place. One scan notes where each object and array ends, so that a reader can
 * step over it. No value is ever decoded. Text that is taken out is Latin-1, so that each character is one byte.
 */
export class JsonText {
  readonly bytes: Buffer;
  /** For each container in order: its end, and how many containers begin before that end. */
  #containers: Int32Array | undefined;

  constructor(bytes: Uint8Array) {
    this.bytes = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  }

  get root(): Span {
    return { start: 0, end: this.bytes.length, containersBefore: 0 };
  }

  kindOf({ start }: Span): 'object' | 'array' | 'scalar' {
    if (this.bytes[start] === OPEN_OBJECT) return 'object';
    return this.bytes[start] === OPEN_ARRAY ? 'array' : 'scalar';
  }

  textOf({ start, end }: Span): string {
    return this.bytes.toString('latin1', start, end);
  }

  /** An array's items; or an object's names and values, in turns. */
  childrenOf(parent: Span): Span[] {
    const { bytes } = this;
    this.#containers ??= findContainers(bytes);
    const containers = this.#containers;
    const children: Span[] = [];
    let container = parent.containersBefore + 1;
    for (let start = parent.start + 1; start < parent.end - 1;) {
      const isContainer = (bytes[start] | BRACKET_BIT) === OPEN_OBJECT;
      const end = isContainer ? containers[2 * container] : endOfScalar(bytes, start);
      children.push({ start, end, containersBefore: container });
      if (isContainer) container = containers[2 * container + 1];
      start = end + 1;
    }
    return children;
  }

  /** An object's values, by their names as JSON writes them but without the quotes. */
  membersOf(object: Span): Map<string, Span> {
    const children = this.childrenOf(object);
    const members = new Map<string, Span>();
    for (let i = 0; i < children.length; i += 2) {
      members.set(this.bytes.toString('latin1', children[i].start + 1, children[i].end - 1), children[i + 1]);
    }
    return members;
  }
}

/** How many bytes the two spans have in common at their starts. */
export function commonPrefix(a: Buffer, aSpan: Span, b: Buffer, bSpan: Span): number {
  const most = Math.min(aSpan.end - aSpan.start, bSpan.end - bSpan.start);
  let length = 0;
  while (length + BLOCK_BYTES <= most && isSameBlock(a, aSpan.start + length, b, bSpan.start + length))
    length += BLOCK_BYTES;
  while (length < most && a[aSpan.start + length] === b[bSpan.start + length]) length++;
  return length;
}

/** How many bytes the two spans have in common at their ends. */
export function commonSuffix(a: Buffer, aSpan: Span, b: Buffer, bSpan: Span): number {
  const most = Math.min(aSpan.end - aSpan.start, bSpan.end - bSpan.start);
  let length = BLOCK_BYTES;
  while (length <= most && isSameBlock(a, aSpan.end - length, b, bSpan.end - length)) length += BLOCK_BYTES;
  length -= BLOCK_BYTES;
  while (length < most && a[aSpan.end - length - 1] === b[bSpan.end - length - 1]) length++;
  return length;
}

function isSameBlock(a: Buffer, aStart: number, b: Buffer, bStart: number): boolean {
  return a.compare(b, bStart, bStart + BLOCK_BYTES, aStart, aStart + BLOCK_BYTES) === 0;
}

function findContainers(bytes: Buffer): Int32Array {
  const containers: number[] = [];
  const open: number[] = [];
  for (let at = 0; at < bytes.length; at++) {
    const byte = bytes[at];
    if (byte === QUOTE) {
      at = endOfString(bytes, at) - 1;
    } else if ((byte | BRACKET_BIT) === OPEN_OBJECT) {
      open.push(containers.length);
      containers.push(0, 0);
    } else if ((byte | BRACKET_BIT) === CLOSE_OBJECT) {
      const container = open.pop() ?? 0;
      containers[container] = at + 1;
      containers[container + 1] = containers.length / 2;
    }
  }
  return new Int32Array(containers);
}

function endOfScalar(bytes: Buffer, start: number): number {
  if (bytes[start] === QUOTE) return endOfString(bytes, start);
  let at = start + 1;
  while (at < bytes.length && bytes[at] !== COMMA && (bytes[at] | BRACKET_BIT) !== CLOSE_OBJECT) at++;
  return at;
}

function endOfString(bytes: Buffer, start: number): number {
  let at = start + 1;
  for (; at < bytes.length; at++) {
    const byte = bytes[at];
    if (byte === QUOTE) break;
    if (byte === BACKSLASH) at++;
  }
  return at + 1;
}
