import type { NumberedEvent } from './driver.js';
import type { NodeResources } from './node-resources.js';

/** This bounds the buffers of all topics together. An event that does not fit counts as missed. */
const MAX_TOTAL_BYTES = 32 * 1024 * 1024;
const ENTRY_BYTES = 256;

/** Holds the events of one topic that arrived before their turn. */
export class ReorderBuffer {
  readonly #byOffset = new Map<number, NumberedEvent>();
  readonly #total: NodeResources['reordering'];

  constructor(node: NodeResources) {
    this.#total = node.reordering;
  }

  /** Infinity if the buffer is empty. */
  get lowestOffset(): number {
    let lowest = Infinity;
    for (const offset of this.#byOffset.keys()) lowest = Math.min(lowest, offset);
    return lowest;
  }

  has(epoch: string, offset: number): boolean {
    return this.#byOffset.get(offset)?.epoch === epoch;
  }

  add(event: NumberedEvent): void {
    this.take(event.offset);
    const bytes = ENTRY_BYTES + event.payload.length;
    if (this.#total.bytes + bytes > MAX_TOTAL_BYTES) return;
    this.#total.bytes += bytes;
    // The payload is copied because it may be a view of a much larger chunk from the socket.
    this.#byOffset.set(event.offset, { ...event, payload: Buffer.from(event.payload) });
  }

  take(offset: number): NumberedEvent | undefined {
    const event = this.#byOffset.get(offset);
    if (!event) return undefined;
    this.#byOffset.delete(offset);
    this.#total.bytes -= ENTRY_BYTES + event.payload.length;
    return event;
  }

  takeAll(): NumberedEvent[] {
    const events = [...this.#byOffset.values()];
    for (const { offset } of events) this.take(offset);
    return events;
  }
}
