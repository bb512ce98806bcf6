import type { IncomingMessage, ServerResponse } from 'node:http';
import type { RequestHeaders } from '../../api/context.js';
import { PiecewiseResponse } from '../piecewise.js';
import type { BodyReceiver, HeaderList, Hosted, HttpChannel } from '../port.js';
import { addressOf, headersOf, targetOf } from './request.js';
import { atEndOfTurn } from './turn.js';

/** Up to here a response fits the kernel's buffer for sure. A larger one is followed until it has left. */
const SMALL_BODY = 12 * 1024;
const EMPTY = new Uint8Array(0);
/** A host's middleware may have set these too, and then both count. */
const ADDING_UP = /^(set-cookie|vary)$/i;

export class NodeHttpChannel extends PiecewiseResponse implements HttpChannel {
  readonly method: string;
  readonly path: string;
  readonly search: string;
  readonly headers: RequestHeaders;
  #hasEnded = false;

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
    return super.unsent + this.res.writableLength;
  }

  readBody(receive: BodyReceiver): void {
    let left = Number(this.headers['content-length']);
    this.req.on('data', (chunk: Buffer) => {
      left -= chunk.length;
      if (left === 0) atEndOfTurn(() => this.isOver || receive(chunk, true));
      else if (!this.isOver) receive(chunk, false);
    });
    // Where the length is known, the last chunk has said so already, which spares gathering a body of one chunk.
    if (!(left > 0)) this.req.on('end', () => this.isOver || receive(EMPTY, true));
    // A host may have paused it.
    this.req.resume();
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
    if (body && body.length > SMALL_BODY) {
      this.res.on('drain', () => this.resume());
      this.write(body);
      return this.end();
    }
    // As a string it is a copy, and leaves in one piece with the head.
    if (body)
      this.res.end(Buffer.from(body.buffer, body.byteOffset, body.length).toString('latin1'), 'latin1');
    else this.res.end();
    this.finished();
  }

  begin(status: number, headers: HeaderList): void {
    if (this.#writeHead(status, headers, [])) this.res.on('drain', () => this.resume());
  }

  cork(writeAll: () => void): void {
    writeAll();
    this.#flush();
  }

  destroy(): void {
    this.res.destroy();
    this.aborted();
  }

  protected put(piece: Uint8Array): boolean {
    if (this.#isTaken() || this.res.write(piece)) return true;
    this.#flush();
    return this.res.writableLength === 0;
  }

  protected putEnd(): void {
    this.#hasEnded = true;
    this.res.end();
    if (this.res.writableLength === 0) this.finished();
  }

  protected override finished(): void {
    // What is left of a body that was paused would keep the connection from its next request.
    if (!this.req.complete) this.req.resume();
    super.finished();
  }

  /** A response corks its socket until the next tick, so until then every client would seem to lag. */
  #flush(): void {
    this.res.socket?.uncork();
  }

  /** The host has ended the response itself, as its time-out would. Writing on would end the process. */
  #isTaken(): boolean {
    return this.res.writableEnded;
  }

  /** False if the host has answered already. */
  #writeHead(status: number, headers: HeaderList, own: string[]): boolean {
    const { res } = this;
    if (res.headersSent) {
      this.aborted();
      return false;
    }
    if (this.hosted) {
      for (const [name] of headers) if (!ADDING_UP.test(name)) res.removeHeader(name);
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
