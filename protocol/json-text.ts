import {
  BRACKET_BIT,
  CLOSE_OBJECT,
  type Containers,
  endOfContainer,
  endOfString,
  findContainers,
  nextContainer,
  OPEN_OBJECT,
  QUOTE,
  updateContainers,
} from './json-containers.js';

const COMMA = 0x2c;
const OPEN_ARRAY = 0x5b;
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
  #containers: Containers | undefined;

  /** What the text has in common with an `earlier` one, at its start and at its end, is not scanned again. */
  constructor(bytes: Uint8Array, earlier?: JsonText) {
    this.bytes = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
    if (earlier === undefined || earlier.#containers === undefined) return;
    const prefix = commonPrefix(earlier.bytes, earlier.root, this.bytes, this.root);
    const rest = ({ root }: JsonText): Span => ({ ...root, start: prefix });
    const suffix = commonSuffix(earlier.bytes, rest(earlier), this.bytes, rest(this));
    const { length } = earlier.bytes;
    const edit = { start: prefix, end: length - suffix, growth: bytes.length - length };
    this.#containers = updateContainers(earlier.#containers, edit, this.bytes);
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
      const end = isContainer ? endOfContainer(containers, container) : endOfScalar(bytes, start);
      children.push({ start, end, containersBefore: container });
      if (isContainer) container = nextContainer(containers, container);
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

function endOfScalar(bytes: Buffer, start: number): number {
  if (bytes[start] === QUOTE) return endOfString(bytes, start);
  let at = start + 1;
  while (at < bytes.length && bytes[at] !== COMMA && (bytes[at] | BRACKET_BIT) !== CLOSE_OBJECT) at++;
  return at;
}
