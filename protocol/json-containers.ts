// An index of where each object and array of a JSON text lies, so that a reader can step over one.

export const QUOTE = 0x22;
export const OPEN_OBJECT = 0x7b;
export const CLOSE_OBJECT = 0x7d;
/** With this bit set, a square bracket reads as the curly one. */
export const BRACKET_BIT = 0x20;
const BACKSLASH = 0x5c;

/** For each container, in the order of their starts: its start, its end, and how many containers begin before its end. */
export type Containers = Int32Array;

const START = 0;
const END = 1;
const NEXT = 2;
const ENTRY = 3;

/** The bytes in which a text differs from an earlier one, as positions in the earlier one. */
export interface Edit {
  readonly start: number;
  readonly end: number;
  /** By how many bytes the text has grown. */
  readonly growth: number;
}

export function endOfContainer(containers: Containers, container: number): number {
  return containers[ENTRY * container + END];
}

/** The first container that begins after this one has ended. */
export function nextContainer(containers: Containers, container: number): number {
  return containers[ENTRY * container + NEXT];
}

/** Scans the one container that begins at `start`. `first` is the number of containers before it. */
export function findContainers(bytes: Uint8Array, start = 0, first = 0): Containers {
  const found: number[] = [];
  const open: number[] = [];
  for (let at = start; at < bytes.length; at++) {
    const byte = bytes[at];
    if (byte === QUOTE) {
      at = endOfString(bytes, at) - 1;
    } else if ((byte | BRACKET_BIT) === OPEN_OBJECT) {
      open.push(found.length);
      found.push(at, 0, 0);
    } else if ((byte | BRACKET_BIT) === CLOSE_OBJECT) {
      const entry = open.pop() ?? 0;
      found[entry + END] = at + 1;
      found[entry + NEXT] = first + found.length / ENTRY;
      if (open.length === 0) break;
    }
  }
  return new Int32Array(found);
}

/** The index of an edited text, for which only the innermost container around the edit is scanned. */
export function updateContainers(earlier: Containers, edit: Edit, bytes: Uint8Array): Containers {
  const from = innermostAround(earlier, edit);
  if (from === undefined) return findContainers(bytes);
  const inner = findContainers(bytes, earlier[from + START], from / ENTRY);
  // The edit may have closed the container and opened another, as an inserted item of a list does.
  if (inner[END] !== earlier[from + END] + edit.growth) return findContainers(bytes);

  const to = ENTRY * earlier[from + NEXT];
  const added = inner.length - (to - from);
  const containers = new Int32Array(earlier.length + added);
  containers.set(earlier.subarray(0, from));
  containers.set(inner, from);
  containers.set(earlier.subarray(to), to + added);
  for (let entry = 0; entry < containers.length; entry += ENTRY) {
    const isAfter = entry >= to + added;
    const isAround = entry < from && containers[entry + END] > edit.end;
    if (isAfter) containers[entry + START] += edit.growth;
    if (!isAfter && !isAround) continue;
    containers[entry + END] += edit.growth;
    containers[entry + NEXT] += added / ENTRY;
  }
  return containers;
}

export function endOfString(bytes: Uint8Array, start: number): number {
  let at = start + 1;
  for (; at < bytes.length; at++) {
    const byte = bytes[at];
    if (byte === QUOTE) break;
    if (byte === BACKSLASH) at++;
  }
  return at + 1;
}

/** The entry of the last container whose brackets are both outside the edit, one on each side. */
function innermostAround(containers: Containers, { start, end }: Edit): number | undefined {
  let innermost: number | undefined;
  for (let entry = 0; entry < containers.length && containers[entry + START] < start; entry += ENTRY)
    if (containers[entry + END] > end) innermost = entry;
  return innermost;
}
