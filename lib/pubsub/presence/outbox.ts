import { heapBytesOf, type Outcome } from './member-table.js';
import { type Change, MAX_MESSAGE_BYTES, sizeOf } from './messages.js';

const BYTES_PER_REQUEST = 300;

/** A call that waits for the broker. */
export interface Request {
  /** Undefined for a call that only needs to hear all that was published before it. */
  readonly change: Change | undefined;
  settle(outcome: Outcome): void;
  fail(error: Error): void;
}

/** What this node has yet to tell the others about one topic, and the message that is under way. */
export class Outbox {
  bytes = 0;
  /** The changes that nobody waits for: restores, expiries and drops. */
  readonly #chores = new Set<Change>();
  #waiting = new Set<Request>();
  /** Each with the index of its change in the message. */
  readonly #sent = new Map<Request, number>();

  get hasRequests(): boolean {
    return this.#waiting.size > 0 || this.#sent.size > 0;
  }

  addChores(changes: Iterable<Change>): void {
    for (const change of changes) {
      this.#chores.add(change);
      this.bytes += sizeOf(change);
    }
  }

  add(request: Request): void {
    this.#waiting.add(request);
    this.bytes += bytesOf(request);
  }

  /** Does nothing if the request has been sent. */
  withdraw(request: Request): void {
    if (this.#waiting.delete(request)) this.bytes -= bytesOf(request);
  }

  /**
   * The changes of the next message; undefined if none is needed. Corrections go before requests, since they state
   * counts that a join adds to.
   */
  take(
    corrections: Iterator<Change[]>,
    withRequests: boolean,
    isNeeded: (chore: Change) => boolean,
  ): Change[] | undefined {
    const changes: Change[] = [];
    let room = MAX_MESSAGE_BYTES;
    const add = (change: Change): void => {
      changes.push(change);
      room -= sizeOf(change);
    };
    while (room > 0) {
      const next = corrections.next();
      if (next.done) break;
      next.value.forEach(add);
    }
    for (const chore of this.#chores) {
      if (room <= 0) break;
      this.#chores.delete(chore);
      this.bytes -= sizeOf(chore);
      if (isNeeded(chore)) add(chore);
    }
    for (const request of withRequests ? this.#waiting : []) {
      if (room <= 0) break;
      this.#waiting.delete(request);
      this.#sent.set(request, changes.length);
      if (request.change) add(request.change);
    }
    return changes.length > 0 || this.#sent.size > 0 ? changes : undefined;
  }

  /** The message has come back. */
  settle(outcomes: readonly Outcome[]): void {
    for (const [request, index] of this.#sent) {
      this.bytes -= bytesOf(request);
      request.settle(request.change ? outcomes[index] : 'done');
    }
    this.#sent.clear();
  }

  /** Puts the requests that were sent back at the front. */
  resend(): void {
    if (this.#sent.size === 0) return;
    this.#waiting = new Set([...this.#sent.keys(), ...this.#waiting]);
    this.#sent.clear();
  }

  /** Forgets the chores that `isObsolete` picks. */
  dropChores(isObsolete: (chore: Change) => boolean): void {
    for (const chore of this.#chores) {
      if (!isObsolete(chore)) continue;
      this.#chores.delete(chore);
      this.bytes -= sizeOf(chore);
    }
  }

  failAll(makeError: () => Error): void {
    this.resend();
    for (const request of this.#waiting) {
      this.withdraw(request);
      request.fail(makeError());
    }
  }
}

function bytesOf({ change }: Request): number {
  return BYTES_PER_REQUEST + (change && 'state' in change ? heapBytesOf(change) : 0);
}
