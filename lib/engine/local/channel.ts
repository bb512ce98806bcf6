import type { FormattedExecutionResult } from 'graphql';
import type { RequestHeaders } from '../../api/context.js';
import { ignore } from '../../support/maybe-promise.js';
import { PIECE_BYTES } from '../piecewise.js';
import type { HeaderList, Hosted, HttpChannel, HttpListener } from '../port.js';

type Step = IteratorResult<FormattedExecutionResult, undefined>;

const DONE: Step = { done: true, value: undefined };
const OPEN_OBJECT = 0x7b;
const CLOSE_OBJECT = 0x7d;

/** A POST from within the process, whose results are read as objects. It is answered in JSON or in multipart. */
export class LocalChannel implements HttpChannel {
  readonly method = 'POST';
  readonly search = '';
  readonly remoteAddress = '';
  readonly readBody = ignore;
  readonly pauseBody = ignore;
  readonly resumeBody = ignore;
  listener: HttpListener | undefined;
  unsent = 0;
  /** Resolves to the status, once the response has begun. */
  readonly begun: Promise<number>;
  #begin!: (status: number) => void;
  readonly #unread: string[] = [];
  readonly #readers: ((step: Step) => void)[] = [];
  #isOver = false;
  #lags = false;

  /** `cutOff` gives the last result of a response that the server cuts off. */
  constructor(
    readonly path: string,
    readonly headers: RequestHeaders,
    readonly hosted: Hosted,
    private readonly cutOff: () => FormattedExecutionResult,
  ) {
    this.begun = new Promise((resolve) => (this.#begin = resolve));
  }

  respond(status: number, _: HeaderList, body: Uint8Array | undefined): void {
    this.begin(status);
    if (body) this.write(body);
    this.end();
  }

  begin(status: number): void {
    this.#begin(status);
  }

  cork(writeAll: () => void): void {
    writeAll();
  }

  /** A message holds at most one result, and the multipart framing around the result has no braces. */
  write(message: Uint8Array): boolean {
    const start = message.indexOf(OPEN_OBJECT);
    if (start !== -1)
      this.#offer(Buffer.from(message.subarray(start, message.lastIndexOf(CLOSE_OBJECT) + 1)).toString());
    this.#lags ||= this.unsent >= PIECE_BYTES;
    return !this.#lags;
  }

  end(): void {
    this.#close()?.onFinish();
  }

  destroy(): void {
    this.begin(503);
    this.#offer(JSON.stringify(this.cutOff()));
    this.#close()?.onAbort();
  }

  next(): Promise<Step> {
    const json = this.#unread.shift();
    if (json === undefined)
      return this.#isOver ? Promise.resolve(DONE) : new Promise((resolve) => this.#readers.push(resolve));
    this.unsent -= json.length;
    if (this.#lags && !this.#isOver) {
      this.#lags = this.unsent > 0;
      if (this.#lags) this.listener?.onProgress();
      else this.listener?.onDrain();
    }
    return Promise.resolve(stepOf(json));
  }

  /** Ends the response, since its reader has stopped. */
  leave(): Promise<Step> {
    this.unsent = this.#unread.length = 0;
    this.#close()?.onAbort();
    return Promise.resolve(DONE);
  }

  #offer(json: string): void {
    const reader = this.#readers.shift();
    if (reader) return reader(stepOf(json));
    this.#unread.push(json);
    this.unsent += json.length;
  }

  /** Returns the listener on the first call, and undefined on later calls. */
  #close(): HttpListener | undefined {
    if (this.#isOver) return undefined;
    this.#isOver = true;
    for (const reader of this.#readers.splice(0)) reader(DONE);
    return this.listener;
  }
}

function stepOf(json: string): Step {
  return { done: false, value: JSON.parse(json) as FormattedExecutionResult };
}
