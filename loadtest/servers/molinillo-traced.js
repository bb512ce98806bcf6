import { context, trace } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import { BasicTracerProvider, BatchSpanProcessor } from '@opentelemetry/sdk-trace-base';
import { openTelemetry } from '../../dist/lib/otel/index.js';
import { start as startMolinillo } from './molinillo.js';

/** What sending spans costs depends on the exporter, so that is left out. */
const discard = { export: (_, done) => done({ code: 0 }), async shutdown() {} };

export function start(setup, { sampler, resolvers } = {}) {
  const spanProcessors = [new BatchSpanProcessor(discard)];
  trace.setGlobalTracerProvider(new BasicTracerProvider({ spanProcessors, ...(sampler && { sampler }) }));
  context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
  return startMolinillo({ ...setup, tracing: openTelemetry({ resolvers }) });
}
