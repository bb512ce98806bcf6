import type { EventRange, Partition } from './driver.js';
import type { NodeResources } from './node-resources.js';

/** The size of one reply, so that a long replay holds up neither the store nor the connection. */
export const PAGE_BYTES = 256 * 1024;

/** Gives the first events of a range, up to about `maxBytes`. Undefined if the first is gone or unreadable. */
export async function readPage(
  partition: Partition,
  range: EventRange,
  maxBytes: number,
  node: NodeResources,
): Promise<unknown[] | undefined> {
  const { id, after, until } = range;
  const isValid = Number.isSafeInteger(after) && Number.isSafeInteger(until) && after >= 0 && after <= until;
  const payloads = isValid ? await partition.read(range, maxBytes) : undefined;
  if (!payloads) return undefined;

  const events: unknown[] = [];
  for (const payload of payloads) {
    const decoded = node.decode(payload);
    if (!decoded) {
      node.warn({ topic: id }, `An event in the ${node.storeName} history is unreadable.`);
      return events.length > 0 ? events : undefined;
    }
    events.push(decoded.event);
  }
  return events;
}

/** Gives every event of a range, or undefined if any is gone or unreadable. */
export async function readRange(
  partition: Partition,
  range: EventRange,
  node: NodeResources,
): Promise<unknown[] | undefined> {
  const events: unknown[] = [];
  do {
    const rest = { ...range, after: range.after + events.length };
    const page = await readPage(partition, rest, PAGE_BYTES, node);
    if (!page) return undefined;
    for (const event of page) events.push(event);
  } while (range.after + events.length < range.until);
  return events;
}
