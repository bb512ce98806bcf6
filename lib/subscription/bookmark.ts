import type { HistoryLimits } from '../realtime/broker.js';
import type { CursorSigner } from '../realtime/cursor.js';
import { setBoundedTimeout } from '../support/deadlines.js';
import type { Operation } from '../pipeline/operation.js';

/** How much of the history's length or age a client's cursor may fall behind before it gets a new one. */
const SLACK = 0.25;

/** How far a client has read a topic. While its filter is quiet, it is sent cursors so that it does not age out. */
export class Bookmark {
  /** The offset of the last cursor that the client got. */
  #told: number;
  #timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly operation: Operation,
    private readonly history: HistoryLimits,
    readonly signer: CursorSigner,
    readonly ticket: string,
    /** That of the last event that was sent or filtered out. */
    public offset: number,
  ) {
    this.#told = offset;
  }

  cursorAt(offset: number): string {
    return this.signer.stamp(offset) + this.ticket;
  }

  cursor(): string {
    return this.cursorAt(this.offset);
  }

  passed(offset: number, sent: boolean): void {
    this.offset = offset;
    if (sent || this.operation.ended) this.#told = offset;
    else if (offset - this.#told >= this.history.size * SLACK) this.#tell();
    else this.#timer ??= setBoundedTimeout(() => this.#tell(), this.history.ttl * SLACK);
  }

  passedLater(offset: number, sent: PromiseLike<boolean>): PromiseLike<void> {
    return sent.then((late) => this.passed(offset, late));
  }

  close(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  #tell(): void {
    this.close();
    if (this.#told === this.offset || !this.operation.mayDeliver()) return;
    this.#told = this.offset;
    this.operation.sendCursor(this.cursor());
  }
}
