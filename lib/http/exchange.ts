import { STATUS_CODES, validateHeaderName, validateHeaderValue } from 'node:http';
import { gzip } from 'node:zlib';
import type { HttpRequest, HttpResponse } from 'uWebSockets.js';
import { type Accepted, acceptsGzip, negotiate } from '../../protocol/negotiation.js';
import type { RequestHeaders } from '../api/context.js';
import type { HttpContext } from '../api/interceptors.js';
import type { User } from '../auth/user.js';
import type { Pipeline } from '../pipeline/pipeline.js';
import type { Caller } from '../pipeline/scope.js';
import { Cancellation } from '../support/cancellation.js';
import type { AsyncContext } from '../support/detached.js';
import type { Listing } from '../support/roster.js';
import { joinUrl, readHeaders, readRemoteAddress, readSearch } from '../transport/incoming.js';
import type { HeaderList } from '../transport/origins.js';
import type { HttpOperation } from './http-operation.js';
import type { ResultStream } from './stream.js';
import type { HttpTransport } from './transport.js';

/** Up to here a body fits the kernel's buffer for sure. A larger one is followed until it has left. */
const SMALL_BODY = 12 * 1024;
const MIN_GZIP_BYTES = 1024;
/** These decide where a response ends and how it is read, so they are the server's. */
const FRAMING_HEADERS = new Set([
  'connection',
  'content-encoding',
  'content-length',
  'content-type',
  'transfer-encoding',
]);
/** uWebSockets.js closes an idle connection after 8 to 12 seconds. */
export const KEEP_ALIVE = ['Keep-Alive', 'timeout=7'] as const;
const NO_HEADERS: HeaderList = [];
const VARY_ENCODING = ['Vary', 'Accept-Encoding'] as const;

/** One HTTP request and its response. After an abort, or once it has answered, its methods do nothing. */
export class Exchange implements Caller {
  readonly pipeline: Pipeline;
  readonly headers: RequestHeaders;
  readonly search: string;
  readonly accepted: Accepted;
  /** What interceptors see; undefined if there are none. */
  readonly context: HttpContext | undefined;
  readonly session = undefined;
  readonly inheritedProperties = undefined;
  user: User | null = null;
  asyncContext: AsyncContext | undefined;
  /** Undefined once the exchange is over; using it then would throw. */
  res: HttpResponse | undefined;
  /** The response has begun, so its status and headers are fixed. */
  begun = false;
  /** The operation that runs for it now. */
  operation: HttpOperation | undefined;
  /** Set when its user is disconnected, so that the rest of a batch fails too. */
  eviction: Error | undefined;
  /** Set once the response is a stream. */
  stream: ResultStream | undefined;
  readonly #cancellation = new Cancellation();
  readonly #listing: Listing<Exchange>;
  #addedHeaders = NO_HEADERS;
  #invited = false;

  constructor(
    readonly transport: HttpTransport,
    readonly method: string,
    res: HttpResponse,
    req: HttpRequest,
  ) {
    const { settings } = (this.pipeline = transport.pipeline);
    this.res = res;
    this.headers = readHeaders(req);
    this.search = readSearch(req);
    this.accepted = negotiate(this.headers.accept, settings.responseFormatter?.legacy ?? false);
    this.context = settings.httpInterceptors?.length ? this.#makeContext(res) : undefined;
    this.#listing = transport.exchanges.add(this);
    res.onAborted(() => {
      this.finished();
      this.stream?.aborted();
      this.operation?.cancel();
      this.#cancellation.cancel();
    });
  }

  /** Answers with a whole body, which is copied before the call returns. */
  respond(status: number, headers: HeaderList, body: Uint8Array): void {
    if (this.begun || !this.res) return;
    this.begun = true;
    if (!this.pipeline.settings.compression || body.length < MIN_GZIP_BYTES)
      return this.#send(status, headers, body);
    const varying = [...headers, VARY_ENCODING];
    if (!acceptsGzip(this.headers['accept-encoding'])) return this.#send(status, varying, body);
    const plain = new Uint8Array(body);
    gzip(plain, (error, zipped) => {
      if (error) this.#send(status, varying, plain);
      else this.#send(status, [...varying, ['Content-Encoding', 'gzip']], zipped);
    });
  }

  /** Asks a client that waits for it to send its body. uWebSockets.js does so only for the lower-case form. */
  invite(): void {
    const { expect } = this.headers;
    if (expect === undefined || expect === '100-continue' || expect.toLowerCase() !== '100-continue') return;
    this.res!.writeStatus('100 Continue\r\n');
    this.#invited = true;
  }

  /** Must be called inside `res.cork`. */
  writeHead(res: HttpResponse, status: number, headers: HeaderList): void {
    this.begun = true;
    const line = `${status} ${STATUS_CODES[status] ?? 'Unknown'}`;
    // `writeStatus` works once, so after an interim status the final one goes in front of a header.
    if (this.#invited) res.writeHeader(`HTTP/1.1 ${line}\r\n${KEEP_ALIVE[0]}`, KEEP_ALIVE[1]);
    else res.writeStatus(line).writeHeader(...KEEP_ALIVE);
    const added = this.#addedHeaders;
    writeHeaders(res, headers, added);
    writeHeaders(res, this.transport.origins.responseHeaders(this.headers), added);
    writeHeaders(res, added, NO_HEADERS);
  }

  finished(): void {
    this.res = undefined;
    this.#listing.remove();
  }

  #send(status: number, headers: HeaderList, body: Uint8Array): void {
    const { res } = this;
    res?.cork(() => {
      this.writeHead(res, status, headers);
      const hasBody = status !== 204 && status !== 304 && this.method !== 'HEAD';
      if (hasBody && body.length > SMALL_BODY) return this.#sendLarge(res, body);
      this.finished();
      if (hasBody) res.end(body, this.transport.draining);
      else endWithoutBody(res, this.transport.draining);
    });
  }

  #sendLarge(res: HttpResponse, body: Uint8Array): void {
    const total = body.length;
    if (res.tryEnd(body, total)[1]) return this.finished();
    const sent = res.getWriteOffset();
    const rest = new Uint8Array(body.subarray(sent));
    res.onWritable((offset) => {
      let ok = false;
      res.cork(() => {
        const [progressed, done] = res.tryEnd(rest.subarray(offset - sent), total);
        ok = progressed;
        if (done) this.finished();
      });
      return ok;
    });
  }

  #makeContext(res: HttpResponse): HttpContext {
    const cancellation = this.#cancellation;
    return {
      method: this.method,
      url: joinUrl(this.pipeline.settings.path, this.search),
      headers: this.headers,
      remoteAddress: readRemoteAddress(res),
      get signal(): AbortSignal {
        return cancellation.signal;
      },
      setHeader: (name, value) => {
        validateHeaderName(name);
        const values: readonly string[] = Array.isArray(value) ? value : [value];
        for (const each of values) validateHeaderValue(name, each);
        const key = name.toLowerCase();
        if (FRAMING_HEADERS.has(key)) throw new TypeError(`The header "${name}" is the server's to set.`);
        const kept = this.#addedHeaders.filter(
          ([other]) => key === 'set-cookie' || other.toLowerCase() !== key,
        );
        this.#addedHeaders = [...kept, ...values.map((each) => [name, String(each)] as const)];
      },
    };
  }
}

/** uWebSockets.js sends any first argument as the length, even `undefined`, which comes out as 2 ** 63. */
export function endWithoutBody(res: HttpResponse, close: boolean): void {
  if (close) res.endWithoutBody(0, true);
  else res.endWithoutBody();
}

/** An interceptor's header takes the place of one of ours, but for `Vary`, which adds up. */
function writeHeaders(res: HttpResponse, headers: HeaderList, overriding: HeaderList): void {
  for (let i = 0; i < headers.length; i++) {
    const name = headers[i][0];
    if (overriding.length === 0 || name === 'Vary' || !hasHeader(overriding, name))
      res.writeHeader(name, headers[i][1]);
  }
}

function hasHeader(headers: HeaderList, name: string): boolean {
  return headers.some(([other]) => other.toLowerCase() === name.toLowerCase());
}
