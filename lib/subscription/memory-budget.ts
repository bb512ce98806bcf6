import type { Limits } from '../api/limits.js';
import { limitError } from '../document/limits.js';
import type { DocumentOwner } from '../document/prepared-operation.js';
import { weigh } from '../document/weight.js';
import type { Request } from '../pipeline/request.js';

/** What one value takes on the heap, as it was sent and as it was coerced. */
const BYTES_PER_VALUE = 160;
/** A subscription that adds no more than this is let in even so: a greedy client must not lock out the others. */
const ORDINARY_BYTES = 4096;

/** One subscription's share of the `Retention`. */
class Share {
  constructor(
    private readonly retention: Retention,
    readonly document: DocumentOwner,
    readonly inputBytes: number,
  ) {}

  release(): void {
    this.retention.release(this);
  }
}

/** Bounds the documents and input that subscriptions keep alive, which no cache can evict. A document counts once. */
export class Retention {
  readonly #documents = new Map<DocumentOwner, { holders: number; bytes: number }>();
  #bytes = 0;

  constructor(private readonly limits: Limits) {}

  /** Throws if there is no room. */
  hold({ prepared: { document }, params }: Request): Share {
    const input = { ...params, query: params.query === document.text ? undefined : params.query };
    const inputBytes = Math.ceil(weigh(input, Infinity) * BYTES_PER_VALUE);
    const held = this.#documents.get(document) ?? { holders: 0, bytes: document.bytes };
    const added = inputBytes + (held.holders === 0 ? held.bytes : 0);
    if (added > ORDINARY_BYTES && this.#bytes + added > this.limits.maxSubscriptionBytes) {
      throw limitError(
        this.limits,
        'maxSubscriptionBytes',
        'Subscriptions hold as many documents and variables as',
      );
    }
    this.#bytes += added;
    if (held.holders++ === 0) this.#documents.set(document, held);
    return new Share(this, document, inputBytes);
  }

  release({ document, inputBytes }: Share): void {
    const held = this.#documents.get(document)!;
    this.#bytes -= inputBytes;
    if (--held.holders > 0) return;
    this.#bytes -= held.bytes;
    this.#documents.delete(document);
  }
}
