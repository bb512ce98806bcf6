import { gzip } from 'node:zlib';
import { type Accepted, acceptsGzip, negotiate } from '../../protocol/negotiation.js';
import type { HttpContext, RequestHeaders } from '../api/context.js';
import type { OperationSpan, RequestSpan } from '../api/tracing.js';
import type { User } from '../auth/user.js';
import type { HeaderList, HttpChannel, HttpListener, OutputListener } from '../engine/port.js';
import { type BacklogTools, UnsentBody } from '../engine/unsent-body.js';
import type { Failure } from '../pipeline/errors.js';
import type { Operation } from '../pipeline/operation.js';
import type { Caller } from '../pipeline/scope.js';
import { Cancellation } from '../support/cancellation.js';
import { type AsyncContext, currentContext, detached } from '../support/detached.js';
import type { ListNode, LinkedList } from '../support/linked-list.js';
import type { Origins } from '../transport/origins.js';
import { urlOf } from '../transport/paths.js';
import type { Upload } from '../upload/uploads.js';
import { AddedHeaders } from './added-headers.js';

const MIN_GZIP_BYTES = 1024;
const VARY_ENCODING = ['Vary', 'Accept-Encoding'] as const;

/** What all of a server's exchanges have in common. */
export interface ExchangeHost extends BacklogTools {
  /** The exchanges that have not been answered in full. */
  readonly exchanges: LinkedList<Exchange>;
  readonly origins: Origins;
  readonly compresses: boolean;
  readonly legacyAccept: boolean;
  readonly draining: boolean;
}

/** What sends a response that takes time to leave. */
export interface Sender extends OutputListener {
  /** Called when the exchange has finished or been aborted. */
  stop(): void;
}

/** One HTTP request and its response. After an abort, or once it has answered, its methods do nothing. */
export class Exchange implements Caller, HttpListener {
  readonly accepted: Accepted;
  readonly session = undefined;
  readonly inheritedProperties = undefined;
  user: User | null = null;
  asyncContext: AsyncContext | undefined;
  /** Undefined once the exchange is over. */
  channel: HttpChannel | undefined;
  /** The response has begun, so its status and headers are fixed. */
  begun = false;
  /** The request's current operation. In a batch, the one that started last. */
  operation: (Operation & { drain(): void }) | undefined;
  batch: { cancel(): void } | undefined;
  /** Set when the request's user is disconnected, so that the rest of a batch fails too. */
  eviction: Error | undefined;
  sender: Sender | undefined;
  upload: Upload | undefined;
  /** The span of an operation whose token is being checked. The pipeline takes it over. */
  operationSpan: OperationSpan | undefined;
  batchSpan: RequestSpan | undefined;
  readonly #host: ExchangeHost;
  readonly #head: HttpChannel;
  readonly #listNode: ListNode<Exchange>;
  #aborted = false;
  /** Made once the application asks for the context. */
  #exposed: { context: HttpContext; added: AddedHeaders; cancellation: Cancellation } | undefined;

  constructor(host: ExchangeHost, channel: HttpChannel) {
    this.#host = host;
    this.channel = this.#head = channel;
    this.accepted = negotiate(channel.headers.accept, host.legacyAccept);
    this.#listNode = host.exchanges.add(this);
    channel.listener = this;
    if (channel.hosted) this.asyncContext = currentContext();
  }

  get method(): string {
    return this.#head.method;
  }

  get isBatch(): boolean {
    return this.batch !== undefined;
  }

  get search(): string {
    return this.#head.search;
  }

  get headers(): RequestHeaders {
    return this.#head.headers;
  }

  /** What interceptors see. */
  get context(): HttpContext {
    if (this.#exposed) return this.#exposed.context;
    const head = this.#head;
    const added = new AddedHeaders();
    const cancellation = new Cancellation();
    if (this.#aborted) cancellation.cancel();
    const context: HttpContext = {
      method: head.method,
      url: urlOf(head),
      headers: head.headers,
      remoteAddress: head.remoteAddress,
      get signal(): AbortSignal {
        return cancellation.signal;
      },
      setHeader: (name, value) => added.set(name, value),
    };
    this.#exposed = { context, added, cancellation };
    return context;
  }

  /** Answers with a whole body, which is copied before the call returns. */
  respond(status: number, headers: HeaderList, body: Uint8Array): void {
    if (this.begun || !this.channel) return;
    this.begun = true;
    if (!this.#host.compresses || body.length < MIN_GZIP_BYTES) return this.#send(status, headers, body);
    const varying = [...headers, VARY_ENCODING];
    if (!acceptsGzip(this.headers['accept-encoding'])) return this.#send(status, varying, body);
    const plain = new Uint8Array(body);
    gzip(plain, (error, zipped) => {
      if (error) this.#send(status, varying, plain);
      else this.#send(status, [...varying, ['Content-Encoding', 'gzip']], zipped);
    });
  }

  /** Begins a response that `sender` writes. */
  begin(headers: HeaderList, sender: Sender): void {
    this.begun = true;
    this.sender = sender;
    this.channel?.begin(200, this.#withCommonHeaders(headers));
  }

  /** Ends the response that `begin` began. Its sender must have stopped. */
  end(): void {
    this.sender = undefined;
    this.channel?.end();
    this.#countUnsent();
  }

  /** Makes a span the parent of all that the request goes on to do. */
  enterSpan(run: RequestSpan['run']): void {
    const enter = (): void => {
      this.asyncContext = currentContext();
    };
    detached(() => run(enter), this.asyncContext);
  }

  takeOperationSpan(): OperationSpan | undefined {
    const span = this.operationSpan;
    this.operationSpan = undefined;
    return span;
  }

  /** Ends a span that no operation has taken over. */
  endSpan(errors?: Failure['errors']): void {
    const span = this.takeOperationSpan() ?? this.batchSpan;
    this.batchSpan = undefined;
    span?.end(errors, this.#aborted);
  }

  onProgress(): void {
    this.sender?.onProgress();
  }

  onDrain(): void {
    this.sender?.onDrain();
  }

  onFinish(): void {
    this.channel = undefined;
    this.#listNode.remove();
    this.endSpan();
    this.sender?.stop();
    this.upload?.end(this.operation?.mutating);
  }

  onAbort(): void {
    this.#aborted = true;
    this.onFinish();
    this.operation?.cancel();
    this.batch?.cancel();
    this.#exposed?.cancellation.cancel();
  }

  #send(status: number, headers: HeaderList, body: Uint8Array): void {
    const hasBody = status !== 204 && status !== 304 && this.method !== 'HEAD';
    this.channel?.respond(
      status,
      this.#withCommonHeaders(headers),
      hasBody ? body : undefined,
      this.#host.draining,
    );
    this.#countUnsent();
  }

  #countUnsent(): void {
    if (!this.channel?.unsent) return;
    const { backlogs, counters } = this.#host;
    this.sender = new UnsentBody(this.channel, backlogs, counters);
    backlogs.enforce();
  }

  #withCommonHeaders(headers: HeaderList): HeaderList {
    const cors = this.#host.origins.responseHeaders(this.headers);
    const ours = cors.length === 0 ? headers : [...headers, ...cors];
    return this.#exposed ? this.#exposed.added.over(ours) : ours;
  }
}
