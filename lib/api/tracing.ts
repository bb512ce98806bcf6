import type { GraphQLFieldResolver, GraphQLFormattedError } from 'graphql';
import type { RequestParams } from '../../protocol/request-params.js';
import type { MaybePromise } from '../support/maybe-promise.js';
import type { RequestHeaders } from './context.js';
import type { ServerStats } from './server.js';

type Resolver = GraphQLFieldResolver<unknown, unknown>;
type Errors = readonly GraphQLFormattedError[] | undefined;

/** What `openTelemetry()` from `molinillo/otel` returns. Its members are for the server alone, and may change. */
export interface Tracing {
  /** `headers` are those of an HTTP request; an operation on a socket has none. */
  start(params: RequestParams, headers: RequestHeaders | undefined): OperationSpan;
  /** One span around all items of a batch. Undefined if a span is active already. */
  startBatch?(headers: RequestHeaders): RequestSpan | undefined;
  /** Gives a function that runs an action under the span that is active now, such as an HTTP instrumentation's. */
  keepActiveSpan?(): RequestSpan['run'] | undefined;
  /** Undefined unless resolvers get spans. */
  readonly wrapResolver: ((resolve: Resolver) => Resolver) | undefined;
  /** Reports a server's numbers, until the returned function is called. */
  watch(stats: () => ServerStats): () => void;
}

export interface OperationSpan {
  /** Makes it the parent of the spans that `action` starts. */
  run(action: () => void): void;
  /** The document has been found valid. */
  identify(kind: string, name: string | undefined): void;
  /** The subscription has opened. */
  goLive(): void;
  /** One execution of an event. `result.errors` is read once it is done. */
  runEvent<T>(action: () => MaybePromise<T>, result: { readonly errors: Errors }): MaybePromise<T>;
  end(errors: Errors, cancelled: boolean): void;
}

export type RequestSpan = Pick<OperationSpan, 'run' | 'end'>;
