import { OperationTypeNode } from 'graphql';
import { ByteWriter } from '../../protocol/byte-writer.js';
import type { IncrementalFormat } from '../../protocol/incremental.js';
import { Payload } from '../../protocol/payload.js';
import type { RequestParams } from '../../protocol/request-params.js';
import type { IHttpRequestInterceptor } from '../api/interceptors.js';
import type { ErrorFormatter, Failure } from '../pipeline/errors.js';
import { runInterceptors } from '../pipeline/interception.js';
import { Operation, type OperationHost } from '../pipeline/operation.js';
import type { Pipeline } from '../pipeline/pipeline.js';
import type { Request } from '../pipeline/request.js';
import { Refusal } from '../support/error-codes.js';
import type { MaybePromise } from '../support/maybe-promise.js';
import { type Answers, closingError } from './answers.js';
import type { Exchange } from './exchange.js';
import type { ResultStream, StreamedFormat } from './stream.js';

/** What all of a server's HTTP operations work with. */
export interface HttpTools {
  readonly pipeline: OperationHost & Pick<Pipeline, 'start'>;
  readonly errors: ErrorFormatter;
  readonly answers: Answers;
  readonly interceptors: readonly IHttpRequestInterceptor[];
}

/** The operation of an HTTP request that is not a batch. */
export class HttpOperation extends Operation {
  #stream: ResultStream | undefined;

  constructor(
    protected readonly tools: HttpTools,
    protected readonly exchange: Exchange,
    params: RequestParams,
  ) {
    super(tools.pipeline, exchange, params);
    exchange.operation = this;
  }

  intercept(request: Request): MaybePromise<void> {
    const { interceptors } = this.tools;
    if (interceptors.length === 0) return;
    const { context } = this.exchange;
    return runInterceptors(request, interceptors, (one, builder) => one.onCreate?.(context, builder));
  }

  checkKind(kind: OperationTypeNode): void {
    const { method, accepted } = this.exchange;
    if (kind === OperationTypeNode.MUTATION && method === 'GET') {
      throw new Refusal(405, 'BAD_REQUEST', 'A mutation must be sent by POST.');
    }
    if (kind !== OperationTypeNode.SUBSCRIPTION) return;
    if (accepted.subscription === undefined) {
      throw new Refusal(
        406,
        'BAD_REQUEST',
        'A subscription needs Accept: text/event-stream or multipart/mixed.',
      );
    }
  }

  override get carriesLiveQuery(): boolean {
    return this.exchange.accepted.liveQuery !== undefined;
  }

  /** An `EventSource` cannot ask for cursors, so it always gets them, as event ids. */
  override get resume(): unknown {
    const { method, headers } = this.exchange;
    if (this.#streamType !== 'text/event-stream') return super.resume;
    return headers['last-event-id'] || (super.resume ?? method === 'GET');
  }

  override incrementalFormat(): IncrementalFormat | undefined {
    const { parts } = this.exchange.accepted;
    return parts && super.incrementalFormat(parts.spec);
  }

  sendPart(payload: Payload): void {
    const { exchange, tools } = this;
    this.#stream ??= tools.answers.stream(exchange, exchange.accepted.parts!.type, {
      partsIn: this.request.plan.format,
    });
    this.#stream.post(payload);
    this.#stream.flush();
  }

  override onLive(): void {
    this.#openStream().paced = this.paced;
  }

  whenWritable(paced?: boolean): Promise<void> | undefined {
    return this.#stream?.whenWritable(paced);
  }

  sendEvent(payload: Payload, cursor: string | undefined): void {
    this.#openStream().post(payload, cursor);
  }

  sendCursor(cursor: string | null, startsWithState?: boolean): void {
    this.#openStream().postCursor(cursor, startsWithState);
  }

  /** Ends a subscription so that its client subscribes again elsewhere. */
  drain(): void {
    if (!this.isSubscription || this.ended) return;
    this.cancel();
    this.#openStream().interrupt(this.tools.errors.toFailure(closingError()).errors);
  }

  protected sendResult(payload: Payload): void {
    const { scope } = this.request;
    const status = scope?.status;
    this.tools.answers.result(this.exchange, payload, status ?? 200, status !== undefined, scope?.advice);
  }

  protected sendComplete(): void {
    this.#openStream().end();
  }

  protected sendFailure(failure: Failure): void {
    const { answers } = this.tools;
    if (this.#stream && !this.isSubscription) this.#stream.end(this.#lastPart(failure).keep());
    else if (this.#stream) this.#stream.fail(failure.errors);
    else if (!this.isSubscription && isPersistedQueryMiss(this.params, failure))
      answers.failure(this.exchange, { ...failure, status: 200 });
    else if (!this.isSubscription || failure.refused) answers.failure(this.exchange, failure);
    else this.#openStream().end(Payload.of({ errors: failure.errors }).keep());
  }

  protected onEnd(): void {}

  /** The part that ends a result whose later parts will not come. */
  #lastPart({ errors }: Failure): Payload {
    const { format } = this.request.plan;
    const lastPart = { errors, hasNext: false };
    if (format?.version !== 'v0.1') return Payload.of(lastPart);
    const writer = ByteWriter.acquire();
    format.writeAbort(writer, [], errors);
    return new Payload(writer);
  }

  get #streamType(): StreamedFormat {
    const { subscription, liveQuery } = this.exchange.accepted;
    const isQuery = this.prepared?.kind === OperationTypeNode.QUERY;
    return (isQuery ? liveQuery : undefined) ?? subscription ?? 'multipart/mixed';
  }

  #openStream(): ResultStream {
    const content = { wantsCursors: Boolean(this.params.extensions?.resume), hasPatches: this.sendsPatches };
    this.#stream ??= this.tools.answers.stream(this.exchange, this.#streamType, content);
    return this.#stream;
  }
}

const PERSISTED_QUERY_MISS_CODES: readonly unknown[] = [
  'PERSISTED_QUERY_NOT_FOUND',
  'PERSISTED_QUERY_NOT_SUPPORTED',
];

/** A hash that is not known is a step of Apollo's protocol, and some clients read no body beside an error status. */
function isPersistedQueryMiss({ extensions }: RequestParams, { errors }: Failure): boolean {
  return (
    extensions?.persistedQuery != null && PERSISTED_QUERY_MISS_CODES.includes(errors[0].extensions?.code)
  );
}
