import { isAscii } from 'node:buffer';
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { RequestHeaders } from '../../api/context.js';
import { PiecewiseResponse } from '../piecewise.js';
import type { BodyReceiver, HeaderList, Hosted, HttpChannel } from '../port.js';
import { addressOf, headersOf, targetOf } from './request.js';
import { bufferedBytes, needsDrain } from './response.js';
import { atEndOfTurn } from './turn.js';

/** A body of up to this size always fits the kernel's buffer. A larger body is tracked until it has been sent. */
const MAX_SMALL_BODY_BYTES = 12 * 1024;
const EMPTY = new Uint8Array(0);
/** Our values of these headers are added to those that a host's middleware has set. */
const APPENDED_HEADERS = /^(set-cookie|vary)$/i;

export class NodeHttpChannel extends PiecewiseResponse implements HttpChannel {
  readonly method: string;
  readonly path: string;
  readonly search: string;
  readonly headers: RequestHeaders;
  #hasEnded = false;
  #isCorked = false;

  constructor(
    private readonly req: IncomingMessage,
    private readonly res: ServerResponse,
    readonly hosted: Hosted | undefined,
  ) {
    super();
    this.method = req.method!;
    ({ path: this.path, search: this.search } = targetOf(req));
    this.headers = headersOf(req);
    res.on('close', () => (this.#hasEnded ? this.finished() : this.aborted()));
  }

  get remoteAddress(): string {
    return addressOf(this.req);
  }

  override get unsent(): number {
    return super.unsent + bufferedBytes(this.res);
  }

  readBody(receive: BodyReceiver): void {
    const { req } = this;
    // A known length marks the last chunk, which spares gathering a body of one chunk.
    let left = Number(this.headers['content-length']);
    let isComplete = false;
    req.on('data', (data: Buffer | string) => {
      if (isComplete || this.isOver) return;
      const chunk = typeof data === 'string' ? Buffer.from(data, req.readableEncoding ?? 'utf8') : data;
      left -= chunk.length;
      isComplete = left === 0;
      if (isComplete) atEndOfTurn(() => this.isOver || receive(chunk, true));
      else receive(chunk, false);
    });
    // An adapter may hand over a body of another length than its header says.
    if (this.hosted || !(left > 0)) {
      req.on('end', () => {
        if (isComplete || this.isOver) return;
        isComplete = true;
        receive(EMPTY, true);
      });
    }
    // A host may have paused the request.
    req.resume();
  }

  pauseBody(): void {
    this.req.pause();
  }

  resumeBody(): void {
    this.req.resume();
  }

  respond(status: number, headers: HeaderList, body: Uint8Array | undefined, isLast: boolean): void {
    const own = body ? ['Content-Length', String(body.length)] : [];
    if (isLast && !this.hosted) own.push('Connection', 'close');
    if (!this.#writeHead(status, headers, own)) return;
    if (body && body.length > MAX_SMALL_BODY_BYTES) {
      this.res.on('drain', () => this.resume());
      this.write(body);
      return this.end();
    }
    if (body) this.#endWith(body);
    else this.res.end();
    this.finished();
  }

  begin(status: number, headers: HeaderList): void {
    if (this.#writeHead(status, headers, [])) this.res.on('drain', () => this.resume());
  }

  /**
   * Every write is made with the socket corked. Otherwise the response would cork itself until the next tick, and
   * until then every client would seem to lag.
   */
  cork(writeAll: () => void): void {
    if (this.#isCorked) return writeAll();
    const { socket } = this.res;
    this.#isCorked = true;
    socket?.cork();
    try {
      writeAll();
    } finally {
      this.#isCorked = false;
      socket?.uncork();
    }
  }

  destroy(): void {
    this.res.destroy();
    this.aborted();
  }

  protected put(piece: Uint8Array): boolean {
    const { res } = this;
    if (this.#hasHostEnded()) return true;
    // A wrapper of `write` may take nothing but a Buffer, and may return anything.
    let written: unknown;
    this.cork(() => {
      written = res.write(asBuffer(piece));
    });
    if (written !== false && !needsDrain(res)) return true;
    this.#flush();
    return bufferedBytes(res) === 0;
  }

  protected putEnd(): void {
    this.#hasEnded = true;
    this.res.end();
    if (bufferedBytes(this.res) === 0) this.finished();
  }

  protected override finished(): void {
    // What is left of a body that was paused would keep the connection from its next request.
    if (!this.req.complete) this.req.resume();
    super.finished();
  }

  /** Sends a copy. A string leaves in one piece with the head, but a host's wrapper may ignore its encoding. */
  #endWith(body: Uint8Array): void {
    if (this.hosted && !isAscii(body)) this.res.end(Buffer.from(body));
    else this.res.end(asBuffer(body).toString('latin1'), 'latin1');
  }

  /** Offers the kernel what `cork` has gathered so far. */
  #flush(): void {
    if (!this.#isCorked) return;
    this.res.socket?.uncork();
    this.res.socket?.cork();
  }

  /** The host has ended the response itself, as its time-out would. Writing on would end the process. */
  #hasHostEnded(): boolean {
    return this.res.writableEnded;
  }

  /** Returns false if the host has answered already. */
  #writeHead(status: number, headers: HeaderList, own: string[]): boolean {
    const { res } = this;
    if (res.headersSent) {
      this.aborted();
      return false;
    }
    if (this.hosted) {
      for (const [name] of headers) if (!APPENDED_HEADERS.test(name)) res.removeHeader(name);
      for (const [name, value] of headers) res.appendHeader(name, value);
      if (own.length > 0) res.setHeader(own[0], own[1]);
      res.writeHead(status);
    } else {
      for (let i = 0; i < headers.length; i++) own.push(headers[i][0], headers[i][1]);
      res.writeHead(status, own);
    }
    return true;
  }
}

function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}
