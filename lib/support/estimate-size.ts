/** How many values one estimate looks at. What lies beyond is guessed from what was seen. */
const MAX_VISITS = 512;
const MAX_DEPTH = 16;
/** Of a longer collection, only this many members are measured. */
const SAMPLE = 16;
const SLOT_BYTES = 8;
const OBJECT_BYTES = 32;

interface Walk {
  visits: number;
  /** The objects that enclose the current value, to notice cycles. */
  readonly path: object[];
}

/** Roughly how many bytes an event holds on to. It never throws, and never follows more than a sample. */
export function estimateSize(event: unknown): number {
  try {
    return measure(event, { visits: 0, path: [] });
  } catch {
    // A getter or a proxy threw. That is for the resolver that reads it to report.
    return OBJECT_BYTES;
  }
}

function measure(value: unknown, walk: Walk): number {
  walk.visits++;
  if (typeof value === 'string') return SLOT_BYTES + value.length;
  if (typeof value !== 'object' || value === null) return SLOT_BYTES;
  if (ArrayBuffer.isView(value) || value instanceof ArrayBuffer) return OBJECT_BYTES + value.byteLength;
  if (walk.path.length >= MAX_DEPTH || walk.path.includes(value)) return SLOT_BYTES;

  walk.path.push(value);
  const bytes = OBJECT_BYTES + measureMembers(value, walk);
  walk.path.pop();
  return bytes;
}

function measureMembers(value: object, walk: Walk): number {
  if (Array.isArray(value)) return extrapolate(value, value.length, walk);
  if (value instanceof Map || value instanceof Set) return extrapolate(value, value.size, walk);

  // Fields differ too much for one to stand for another, so each is looked at, if only on its surface.
  let bytes = 0;
  for (const field of Object.values(value)) {
    const skip = walk.visits >= MAX_VISITS && typeof field === 'object' && !ArrayBuffer.isView(field);
    bytes += SLOT_BYTES + (skip ? OBJECT_BYTES : measure(field, walk));
  }
  return bytes;
}

function extrapolate(members: Iterable<unknown>, count: number, walk: Walk): number {
  let bytes = 0;
  let seen = 0;
  for (const member of members) {
    if (seen === SAMPLE || walk.visits >= MAX_VISITS) break;
    bytes += measure(member, walk);
    seen++;
  }
  return seen === 0 ? count * SLOT_BYTES : Math.ceil((bytes / seen) * count);
}
