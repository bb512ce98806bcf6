import { context, SpanKind, trace, type Tracer } from '@opentelemetry/api';
import type { RequestHeaders } from '../api/context.js';
import type { RequestSpan } from '../api/tracing.js';
import { hasSpan, withRemoteParent } from './parent.js';
import { codeOfErrors, endSpan, startSpan } from './spans.js';

export function keepActiveSpan(): RequestSpan['run'] | undefined {
  const active = context.active();
  return hasSpan(active) ? (action) => context.with(active, action) : undefined;
}

export function startBatch(tracer: Tracer, headers: RequestHeaders): RequestSpan | undefined {
  const active = context.active();
  if (hasSpan(active)) return undefined;
  const parent = withRemoteParent(active, headers);
  const attributes = { 'molinillo.transport': 'http' };
  const span = startSpan(tracer, 'GraphQL Batch', { kind: SpanKind.SERVER, attributes }, parent);
  return {
    run: (action) => context.with(trace.setSpan(parent, span), action),
    end: (errors) => endSpan(span, codeOfErrors(errors)),
  };
}
