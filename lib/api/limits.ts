import { getHeapStatistics } from 'node:v8';

/** Past each limit comes a quick refusal that names it. `Infinity` lifts one. */
export interface Limits {
  /** One HTTP body once it is decompressed, or one socket message. Default: 8 MiB. */
  readonly maxRequestBytes: number;
  /** Tokens in a document; also scales the work that validating one may take. Default: 15,000. */
  readonly maxTokens: number;
  /** Nested fields. Default: 32. */
  readonly maxDepth: number;
  /** Nested lists and objects in a variable or a literal. Default: 128. */
  readonly maxInputDepth: number;
  /** Scalars, lists and objects in one body or message. Default: 100,000. */
  readonly maxInputValues: number;
  /** Default: 50,000. */
  readonly maxComplexity: number;
  /** The JSON of one result, one event, or one deferred fragment or streamed item. Default: 128 MiB. */
  readonly maxResultBytes?: number;
  /** The unfinished results and deferred work of all operations together. Default: a quarter of V8's heap limit. */
  readonly maxExecutionBytes?: number;
  /** Default: 100. */
  readonly maxBatchSize: number;
  /** Default: 1,000. */
  readonly maxOperationsPerSocket: number;
  /** Default: 100,000. */
  readonly maxSockets: number;
  /** The documents, variables, topics, keys and results that all subscriptions keep. Default: a third of V8's heap limit. */
  readonly maxSubscriptionBytes: number;
  /** The live executions that run at once; the others wait their turn. Default: 64. */
  readonly maxLiveExecutions?: number;
  /** What a client may leave unread, its largest result aside. Default: 4 MiB. */
  readonly maxBufferedBytes: number;
  /** What all clients together may leave unread; past it the largest backlogs are closed. Default: 256 MiB. */
  readonly maxTotalBufferedBytes?: number;
  /** How long a client may read nothing while results wait for it, in milliseconds. Default: 25,000. */
  readonly stallTimeout?: number;
  /** The events that all subscriptions together have yet to read. Default: a quarter of V8's heap limit. */
  readonly maxQueuedBytes?: number;
  /** How far a subscription's resolvers may fall behind. Default: 10,000. */
  readonly maxQueuedEvents: number;
  /** For a query, a mutation or one event, in milliseconds. Default: 30,000. */
  readonly executionTimeout: number;
  /** In milliseconds. Default: 10,000. */
  readonly connectionInitTimeout: number;
}

const MIB = 1024 * 1024;

/** @internal */
export const DEFAULT_LIMITS: Required<Limits> = {
  maxRequestBytes: 8 * MIB,
  maxTokens: 15_000,
  maxDepth: 32,
  maxInputDepth: 128,
  maxInputValues: 100_000,
  maxComplexity: 50_000,
  maxResultBytes: 128 * MIB,
  maxExecutionBytes: Math.floor(getHeapStatistics().heap_size_limit / 4),
  maxBatchSize: 100,
  maxOperationsPerSocket: 1000,
  maxSockets: 100_000,
  maxSubscriptionBytes: Math.floor(getHeapStatistics().heap_size_limit / 3),
  maxLiveExecutions: 64,
  maxBufferedBytes: 4 * MIB,
  maxTotalBufferedBytes: 256 * MIB,
  stallTimeout: 25_000,
  maxQueuedEvents: 10_000,
  maxQueuedBytes: Math.floor(getHeapStatistics().heap_size_limit / 4),
  executionTimeout: 30_000,
  connectionInitTimeout: 10_000,
};
