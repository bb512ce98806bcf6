import { getHeapStatistics } from 'node:v8';
import type { Limits } from '../api/limits.js';
import { limitError } from '../document/limits.js';
import type { DocumentOwner } from '../document/prepared-operation.js';
import { weigh } from '../document/weight.js';
import type { Request } from '../pipeline/request.js';
import type { MemoryAccount } from '../pubsub/hub.js';

/** What the objects of one running subscription take on the heap. */
const BYTES_PER_SUBSCRIPTION = 2048;
/** What one value takes on the heap, as it was sent and as it was coerced. */
const BYTES_PER_VALUE = 160;
/** An ordinary subscription adds no more than this. It is let in past the limit, or a greedy client could lock all out. */
const ORDINARY_BYTES = 4096;
/** How far ordinary subscriptions, with their own objects, may go past the limit. */
const RESERVE_BYTES = getHeapStatistics().heap_size_limit / 8;

/** Bounds what running subscriptions keep alive: `limits.maxSubscriptionBytes`. */
export class MemoryBudget implements MemoryAccount {
  /** A document counts once, however many subscriptions hold it. */
  readonly #documents = new Map<DocumentOwner, HeldDocument>();
  #bytes = 0;
  #subscriptions = 0;

  constructor(private readonly limits: Limits) {}

  charge(bytes: number): void {
    this.#bytes += bytes;
  }

  /** Throws if `addedBytes`, which are charged already, do not fit. `what` names them for the client. */
  checkRoom(addedBytes: number, what: string): void {
    const excess = this.#bytes - this.limits.maxSubscriptionBytes;
    const fitsReserve = excess + this.#subscriptions * BYTES_PER_SUBSCRIPTION <= RESERVE_BYTES;
    if (fitsReserve && (excess <= 0 || addedBytes <= ORDINARY_BYTES)) return;
    throw limitError(this.limits, 'maxSubscriptionBytes', `Subscriptions hold as many ${what} as`);
  }

  /** Charges a subscription with its document and variables. Throws if there is no room. */
  hold({ prepared: { document }, params }: Request): Holding {
    const input = { ...params, query: params.query === document.text ? undefined : params.query };
    const inputBytes = Math.ceil(weigh(input, Infinity) * BYTES_PER_VALUE);
    const held = this.#documents.get(document) ?? { document, holders: 0, bytes: document.bytes };
    const addedBytes = inputBytes + (held.holders === 0 ? held.bytes : 0);
    const holding = new Holding(this, held, inputBytes);
    if (held.holders === 0) this.#documents.set(document, held);
    held.holders++;
    this.#subscriptions++;
    this.charge(addedBytes);
    try {
      this.checkRoom(addedBytes, 'documents and variables');
    } catch (error) {
      holding.release();
      throw error;
    }
    return holding;
  }

  release(held: HeldDocument, inputBytes: number): void {
    this.#subscriptions--;
    this.charge(-inputBytes);
    held.holders--;
    if (held.holders > 0) return;
    this.charge(-held.bytes);
    this.#documents.delete(held.document);
  }
}

interface HeldDocument {
  readonly document: DocumentOwner;
  readonly bytes: number;
  holders: number;
}

/** One subscription's part of the budget. */
class Holding {
  constructor(
    private readonly budget: MemoryBudget,
    private readonly document: HeldDocument,
    private readonly inputBytes: number,
  ) {}

  release(): void {
    this.budget.release(this.document, this.inputBytes);
  }
}
