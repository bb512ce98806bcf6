import { trace } from '@opentelemetry/api';
import type { Tracing } from '../api/tracing.js';
import { aBoolean, fields } from '../support/option-checks.js';
import { watchStats } from './metrics.js';
import { TracedOperation } from './operation.js';
import { keepActiveSpan, startBatch } from './request.js';
import { traceResolver } from './resolvers.js';
import { LIBRARY } from './spans.js';

export interface OpenTelemetryOptions {
  /** Adds a span for each call of a resolver that you wrote. Default: `false`. */
  readonly resolvers?: boolean | undefined;
  /** Names a span `query GetBooks`, not `query`. Only for trusted clients, since they choose the names. Default: `false`. */
  readonly operationNames?: boolean | undefined;
}

const checkOptions = fields({ resolvers: aBoolean, operationNames: aBoolean });

/** For the `tracing` option: spans and metrics, given to the OpenTelemetry SDK that the application has registered. */
export function openTelemetry(options: OpenTelemetryOptions = {}): Tracing {
  checkOptions(options, '');
  const tracer = trace.getTracer(LIBRARY);
  return {
    start: (params, headers) => new TracedOperation(tracer, params, headers, options.operationNames ?? false),
    startBatch: (headers) => startBatch(tracer, headers),
    keepActiveSpan,
    wrapResolver: options.resolvers ? (resolve) => traceResolver(tracer, resolve) : undefined,
    watch: watchStats,
  };
}
