import type { Payload } from '../../protocol/payload.js';
import type { LaterPayloads } from '../execution/incremental/later-payloads.js';
import { isThenable, type MaybePromise } from '../support/maybe-promise.js';

export interface PartSink {
  mayAnswer(): boolean;
  present(payload: Payload): MaybePromise<Payload>;
  /** Sends at once, since what runs next may hold the event loop. */
  sendPart(payload: Payload): void;
  whenWritable(): Promise<void> | undefined;
  complete(): void;
}

/** Sends the result of an operation with `@defer` or `@stream`, no faster than its client reads. */
export class Parts {
  /** A hook holds a part that the client has not had, so what it still waits for cannot be told. */
  isPresenting = false;
  #interrupted = false;

  constructor(
    private readonly sink: PartSink,
    private readonly later: LaterPayloads,
  ) {}

  async sendAll(first: Payload): Promise<void> {
    const { sink, later } = this;
    for (let part: Payload | undefined = first; part && !this.#interrupted; part = await later.next()) {
      const isLast = !later.hasNext;
      if (!(await this.#send(part))) return;
      if (isLast) return sink.complete();
      await sink.whenWritable();
    }
  }

  /** Ends it with a last part that holds the error. */
  async interrupt(error: unknown): Promise<void> {
    this.#interrupted = true;
    if (await this.#send(this.later.abort(error))) this.sink.complete();
  }

  async #send(part: Payload): Promise<boolean> {
    const { sink } = this;
    let shown = sink.present(part);
    if (isThenable(shown)) {
      this.isPresenting = true;
      shown = await shown;
      this.isPresenting = false;
    }
    const mayAnswer = sink.mayAnswer();
    if (mayAnswer) sink.sendPart(shown);
    shown.release();
    return mayAnswer;
  }
}
