import {
  type Context,
  isSpanContextValid,
  propagation,
  type TextMapGetter,
  trace,
  TraceFlags,
} from '@opentelemetry/api';

type Carrier = Readonly<Record<string, unknown>>;

const TRACEPARENT = /^00-([\da-f]{32})-([\da-f]{16})-([\da-f]{2})$/;
const MAX_VALUE = 8192;

/** `extensions` can hold any JSON of any size, and a propagator expects what a header can hold. */
const SHORT_STRINGS: TextMapGetter<Carrier> = {
  keys: Object.keys,
  get(carrier, key) {
    const value = carrier[key];
    return typeof value === 'string' && value.length <= MAX_VALUE ? value : undefined;
  },
};

export function hasSpan(context: Context): boolean {
  const span = trace.getSpanContext(context);
  return span !== undefined && isSpanContextValid(span);
}

/** Adds the client's span that a carrier names, unless the context has a span already. */
export function withRemoteParent(context: Context, carrier: Carrier | undefined): Context {
  if (carrier === undefined || hasSpan(context)) return context;
  const extracted = propagation.extract(context, carrier, SHORT_STRINGS);
  return hasSpan(extracted) ? extracted : withTraceparent(extracted, carrier.traceparent);
}

/** For an SDK that was registered with no propagator, or with one for another format. */
function withTraceparent(context: Context, traceparent: unknown): Context {
  const match = typeof traceparent === 'string' && TRACEPARENT.exec(traceparent);
  if (!match) return context;
  const [, traceId, spanId, flags] = match;
  const span = { traceId, spanId, traceFlags: parseInt(flags, 16) & TraceFlags.SAMPLED, isRemote: true };
  return isSpanContextValid(span) ? trace.setSpanContext(context, span) : context;
}
