import { propagation, SpanKind, trace } from '@opentelemetry/api';
import test from 'ava';
import { post } from '../support/server.js';
import { connect } from '../support/socket.js';
import { idOf, parentOf, serveTraced, TRACE_ID, traceparent } from './sdk.js';

const app = { typeDefs: 'type Query { hello: String }', resolvers: { Query: { hello: () => 'world' } } };
const query = '{ hello }';
const HEADER = '1111111111111111';
const EXTENSION = '2222222222222222';
const headers = { traceparent: traceparent(HEADER) };
const extensions = { traceparent: traceparent(EXTENSION) };

test.serial('the parent is the active span, else the header, else the extension', async (t) => {
  const { server, url, named } = await serveTraced(t, app);
  const host = await trace.getTracer('app').startActiveSpan('host', async (span) => {
    await server.execute({ query, headers, extensions });
    return span;
  });
  await post(url, { query, extensions }, headers);
  await post(url, { query, extensions });
  t.deepEqual(
    named('query').map((span) => [parentOf(span), span.spanContext().traceId, span.kind]),
    [
      [idOf(host), host.spanContext().traceId, SpanKind.INTERNAL],
      [HEADER, TRACE_ID, SpanKind.SERVER],
      [EXTENSION, TRACE_ID, SpanKind.SERVER],
    ],
  );
});

test.serial("on a socket the parent is the extension, never the upgrade's or an earlier one", async (t) => {
  const { wsUrl, named } = await serveTraced(t, app);
  const socket = await connect(t, wsUrl, undefined, { headers });
  socket.subscribe('1', { query, extensions });
  socket.subscribe('2', { query });
  await socket.take(4);
  t.deepEqual(named('query').map(parentOf), [EXTENSION, undefined]);
});

test.serial('a parent that is not sampled gives no spans', async (t) => {
  const { url, spans } = await serveTraced(t, app, { resolvers: true });
  t.is((await post(url, query, { traceparent: traceparent(HEADER, '00') })).body.data.hello, 'world');
  t.deepEqual(spans(), []);
});

test.serial('a malformed parent starts a new trace', async (t) => {
  const { url, named } = await serveTraced(t, app);
  const malformed = ['', 'x', traceparent('0'.repeat(16)), 7, null, [traceparent(HEADER)], { toString: 1 }];
  for (const value of malformed)
    t.is((await post(url, { query, extensions: { traceparent: value } })).body.data.hello, 'world');
  t.deepEqual(
    named('query').map(parentOf),
    malformed.map(() => undefined),
  );
});

test.serial('the registered propagator reads headers and extensions, and gets only strings', async (t) => {
  propagation.setGlobalPropagator({
    inject() {},
    fields: () => ['x-span'],
    extract(context, carrier, getter) {
      const spanId = (getter.get(carrier, 'x-span') as string)?.trim();
      return spanId ? trace.setSpanContext(context, { traceId: TRACE_ID, spanId, traceFlags: 1 }) : context;
    },
  });
  t.teardown(() => propagation.disable());
  const { url, named } = await serveTraced(t, app);
  await post(url, query, { 'x-span': HEADER });
  await post(url, { query, extensions: { 'x-span': EXTENSION } });
  await post(url, { query, extensions: { 'x-span': 7 } });
  t.deepEqual(named('query').map(parentOf), [HEADER, EXTENSION, undefined]);
});
