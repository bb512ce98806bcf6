import { context, trace } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import {
  BasicTracerProvider,
  InMemorySpanExporter,
  SimpleSpanProcessor,
} from '@opentelemetry/sdk-trace-base';
import { openTelemetry } from '../../lib/otel/index.js';
import { serve, until } from '../support/server.js';

context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());

export const TRACE_ID = '4bf92f3577b34da6a3ce929d0e0e4736';
export const traceparent = (spanId, flags = '01') => `00-${TRACE_ID}-${spanId}-${flags}`;

export const idOf = (span) => span.spanContext().spanId;
export const parentOf = (span) => span.parentSpanContext?.spanId;

/** A span of the application's, as an instrumented database driver would make. */
export function work(name) {
  trace.getTracer('app').startSpan(name).end();
}

/** A server with an SDK of its own. That is global, so the tests that use this are serial. */
export async function serveTraced(
  t,
  options,
  { resolvers = false, operationNames = true, processors = [] } = {},
) {
  const exporter = new InMemorySpanExporter();
  trace.disable();
  trace.setGlobalTracerProvider(
    new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter), ...processors] }),
  );
  const served = await serve(t, { tracing: openTelemetry({ resolvers, operationNames }), ...options });
  const spans = () => exporter.getFinishedSpans();
  const named = (name) => spans().filter((span) => span.name === name);
  /** Waits for the first span of that name. */
  const span = async (name) => (await until(() => named(name).length > 0), named(name)[0]);
  return { ...served, spans, named, span };
}
