import { STATUS_CODES } from 'node:http';
import { ByteWriter } from '../../../protocol/byte-writer.js';
import type { RequestHeaders } from '../../api/context.js';
import { ignore } from '../../support/maybe-promise.js';
import { Pieces } from '../pieces.js';
import type { BodyReceiver, HeaderList, HttpChannel, HttpListener } from '../port.js';
import type { UwsRequest, UwsResponse } from './binding.js';
import { readHeaders, readRemoteAddress } from './request.js';

/** A body of up to this size always fits the kernel's buffer. A larger body is tracked until it has been sent. */
const MAX_SMALL_BODY_BYTES = 12 * 1024;
/**
 * What one corked write of a stream holds. The older binary drops bytes that overflow its cork buffer of 16 KB while
 * the socket is full. And a response cannot say how much it buffers, so writing stops at its first sign of backpressure.
 */
const MAX_WRITE_BYTES = 15_000;
/** An idle connection is closed after 8 to 12 seconds. */
const KEEP_ALIVE = 'timeout=7';

export class UwsHttpChannel implements HttpChannel {
  readonly search: string;
  readonly headers: RequestHeaders;
  readonly hosted = undefined;
  listener: HttpListener | undefined;
  #remoteAddress: string | undefined;
  #hasSentContinue = false;
  /** The binary corks a response for as long as it is calling us about it. */
  #isCorked = false;
  #isPaused = false;
  /** The unsent bytes of a response that is not streamed. */
  #restLength = 0;
  /** What a stream has written since the socket became full. Undefined while the socket has room. */
  #backlog: Pieces | undefined;
  /** Gathers a stream's messages during `cork`. */
  #gathered: ByteWriter | undefined;
  #isEnding = false;

  constructor(
    /** Undefined once the response is over. */
    private res: UwsResponse | undefined,
    req: UwsRequest,
    readonly method: string,
    readonly path: string,
  ) {
    this.search = req.getQuery() ?? '';
    this.headers = readHeaders(req);
  }

  get remoteAddress(): string {
    return (this.#remoteAddress ??= this.res ? readRemoteAddress(this.res) : '');
  }

  get unsent(): number {
    return this.#backlog ? this.#backlog.bytes + MAX_WRITE_BYTES : this.#restLength;
  }

  /** Must be called before the route's handler returns. Does nothing if the request has been answered. */
  watch(): void {
    this.res?.onAborted(() => this.#aborted());
  }

  readBody(receive: BodyReceiver): void {
    const res = this.res!;
    const { expect } = this.headers;
    // The binary itself answers only the lower-case form.
    if (expect !== undefined && expect !== '100-continue' && expect.toLowerCase() === '100-continue') {
      res.writeStatus('100 Continue\r\n');
      this.#hasSentContinue = true;
    }
    res.onData((chunk, isLast) => {
      this.#isCorked = true;
      if (this.res) receive(Buffer.from(chunk), isLast);
      this.#isCorked = false;
    });
  }

  pauseBody(): void {
    this.#isPaused = true;
    this.res!.pause();
  }

  resumeBody(): void {
    if (this.#isPaused) this.res!.resume();
    this.#isPaused = false;
  }

  respond(status: number, headers: HeaderList, body: Uint8Array | undefined, isLast: boolean): void {
    const res = this.res!;
    // A connection that stayed paused would never be heard from again.
    if (this.#isPaused) this.resumeBody();
    if (this.#isCorked && !isLast && body && body.length <= MAX_SMALL_BODY_BYTES)
      this.#respond(res, status, headers, body, false);
    else res.cork(() => this.#respond(res, status, headers, body, isLast));
  }

  begin(status: number, headers: HeaderList): void {
    const res = this.res!;
    res.onWritable(() => {
      this.#onWritable(res);
      return true;
    });
    res.cork(() => this.#writeHead(res, status, headers));
  }

  cork(writeAll: () => void): void {
    const gathered = ByteWriter.acquire();
    this.#gathered = gathered;
    writeAll();
    this.#gathered = undefined;
    this.#send(gathered.written());
    gathered.release();
  }

  write(bytes: Uint8Array): boolean {
    const gathered = this.#gathered;
    if (gathered === undefined) return this.#send(bytes);
    gathered.raw(bytes);
    if (gathered.length < MAX_WRITE_BYTES) return this.#backlog === undefined;
    const keepsUp = this.#send(gathered.written());
    gathered.length = 0;
    return keepsUp;
  }

  end(): void {
    const res = this.res!;
    if (this.#isPaused) this.resumeBody();
    this.#isEnding = true;
    if (this.#backlog) return;
    this.#finished();
    // Asked to close the connection here, the binary would write that header into the body.
    res.cork(() => res.end());
  }

  destroy(): void {
    const res = this.res!;
    this.watch();
    res.close();
  }

  #respond(
    res: UwsResponse,
    status: number,
    headers: HeaderList,
    body: Uint8Array | undefined,
    isLast: boolean,
  ): void {
    this.#writeHead(res, status, headers);
    if (body && body.length > MAX_SMALL_BODY_BYTES) return this.#sendLarge(res, body);
    this.#finished();
    if (body) res.end(body, isLast);
    // Any first argument is sent as the length, even `undefined`, which comes out as 2 ** 63.
    else if (isLast) res.endWithoutBody(0, true);
    else res.endWithoutBody();
  }

  #writeHead(res: UwsResponse, status: number, headers: HeaderList): void {
    const text = headerText(headers);
    // `writeStatus` works once, so after an interim status the final one goes in front of a header.
    if (this.#hasSentContinue) res.writeHeader(`HTTP/1.1 ${statusLine(status)}\r\nKeep-Alive`, text);
    else (status === 200 ? res : res.writeStatus(statusLine(status))).writeHeader('Keep-Alive', text);
  }

  #sendLarge(res: UwsResponse, body: Uint8Array): void {
    const total = body.length;
    if (res.tryEnd(body, total)[1]) return this.#finished();
    const sent = res.getWriteOffset();
    const rest = new Uint8Array(body.subarray(sent));
    this.#restLength = rest.length;
    res.onWritable((offset) => {
      let ok = false;
      res.cork(() => {
        const [progressed, done] = res.tryEnd(rest.subarray(offset - sent), total);
        ok = progressed;
        if (done) return this.#finished();
        this.#restLength = total - res.getWriteOffset();
        this.listener?.onProgress();
      });
      return ok;
    });
  }

  #send(bytes: Uint8Array): boolean {
    const { res } = this;
    let at = 0;
    for (; res && !this.#backlog && at < bytes.length; at += MAX_WRITE_BYTES) {
      if (!writeCorked(res, bytes.subarray(at, at + MAX_WRITE_BYTES))) this.#backlog = new Pieces();
    }
    if (at < bytes.length) this.#backlog?.add(new Uint8Array(bytes.subarray(at)));
    return this.#backlog === undefined;
  }

  #onWritable(res: UwsResponse): void {
    // With this handler attached, what the binary has buffered is sent only when it is corked or written to.
    res.cork(ignore);
    const backlog = this.#backlog;
    let keepsUp = true;
    for (let piece; keepsUp && (piece = backlog?.take(MAX_WRITE_BYTES));) keepsUp = writeCorked(res, piece);
    if (!keepsUp) return this.listener?.onProgress();
    this.#backlog = undefined;
    if (this.#isEnding) this.end();
    else this.listener?.onDrain();
  }

  #finished(): void {
    this.res = undefined;
    this.listener?.onFinish();
  }

  #aborted(): void {
    this.res = this.#backlog = undefined;
    this.listener?.onAbort();
  }
}

export function statusLine(status: number): string {
  return `${status} ${STATUS_CODES[status] ?? 'Unknown'}`;
}

let lastHeaders: { list: HeaderList; text: string } | undefined;

/** The value of Keep-Alive with all other headers behind it, since each call into the binary is dear. */
function headerText(list: HeaderList): string {
  if (lastHeaders?.list === list) return lastHeaders.text;
  const text = [KEEP_ALIVE, ...list.map(([name, value]) => `${name}: ${value}`)].join('\r\n');
  lastHeaders = { list, text };
  return text;
}

function writeCorked(res: UwsResponse, piece: Uint8Array): boolean {
  let keepsUp = true;
  res.cork(() => (keepsUp = res.write(piece)));
  return keepsUp;
}
