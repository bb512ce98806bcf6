import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createRequire } from 'node:module';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { SpanKind, trace } from '@opentelemetry/api';
import { registerInstrumentations } from '@opentelemetry/instrumentation';
import { HttpInstrumentation } from '@opentelemetry/instrumentation-http';
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node';
import { createServer } from 'molinillo';
import { openTelemetry } from 'molinillo/otel';

const exporter = new InMemorySpanExporter();
new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register();
registerInstrumentations({ instrumentations: [new HttpInstrumentation()] });
// The instrumentation patches the module when it is required.
const http = createRequire(import.meta.url)('node:http');

/** A span of the application's, as an instrumented database driver would make. */
async function work(name) {
  await sleep(1);
  trace.getTracer('app').startSpan(name).end();
}

const options = {
  typeDefs: 'type Query { hello: Int }',
  resolvers: { Query: { hello: () => work('resolver') } },
  authenticate: (id) => work('authenticate').then(() => ({ id, roles: [], claims: {} })),
  batching: true,
  tracing: openTelemetry(),
};

async function listen(t, engine) {
  const server = createServer({ ...options, engine });
  t.after(() => server.close());
  return (await server.listen({ port: 0 })).url;
}

async function host(t) {
  const hosting = http.createServer(createServer(options).handler).listen(0, '127.0.0.1');
  await once(hosting, 'listening');
  t.after(() => hosting.close().closeAllConnections());
  return `http://127.0.0.1:${hosting.address().port}/graphql`;
}

const query = 'query ChosenByClient { hello }';
const headers = { 'content-type': 'application/json', accept: 'application/json' };
const signedIn = { ...headers, authorization: 'Bearer ann' };
const post = (url, body, headers) => fetch(url, { method: 'POST', headers, body: JSON.stringify(body) });

const REQUESTS = {
  'a POST': [(url) => post(url, { query }, headers), ['query', 'resolver']],
  'a GET': [(url) => fetch(`${url}?query=${query}`), ['query', 'resolver']],
  'a POST with a token': [(url) => post(url, { query }, signedIn), ['authenticate', 'query', 'resolver']],
  'a batch': [
    (url) => post(url, [{ query }, { query }], signedIn),
    ['authenticate', 'query', 'query', 'resolver', 'resolver'],
  ],
};

for (const [way, start] of Object.entries({
  'a host': host,
  'the node engine': (t) => listen(t, 'node'),
  'the uws engine': (t) => listen(t, 'uws'),
})) {
  for (const [request, [send, expected]] of Object.entries(REQUESTS)) {
    test(`${request} to ${way} is one trace with one SERVER span`, async (t) => {
      const url = await start(t);
      const traces = new Set();
      // The second request comes on the same connection.
      for (let run = 0; run < 2; run++) {
        exporter.reset();
        await (await send(url)).text();
        await sleep(50);
        const spans = exporter.getFinishedSpans();
        const names = spans.map(({ name }) => name).filter((name) => !/^(GET|POST|GraphQL Batch)/.test(name));
        assert.deepEqual(names.sort(), expected);
        assert.equal(spans.filter(({ kind }) => kind === SpanKind.SERVER).length, 1);
        assert.equal(
          spans.find(({ name }) => name === 'query').attributes['graphql.operation.name'],
          'ChosenByClient',
        );
        for (const span of spans) traces.add(span.spanContext().traceId);
        assert.equal(traces.size, run + 1);
      }
    });
  }
}
