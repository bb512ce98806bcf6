// With `enableOpenTelemetrySetup`, Sentry keeps its scopes in OpenTelemetry's context, which `tracing` changes too.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import * as Sentry from '@sentry/node';
import { openTelemetry } from 'molinillo/otel';
import { serve, startSentry } from './app.js';
import { testUsers } from './users.js';

const sent = startSentry({ tracesSampleRate: 1, enableOpenTelemetrySetup: true });
const tracing = openTelemetry();

for (const transport of ['http', 'socket']) {
  test(`Sentry gets an operation's span, with its children and its error (${transport})`, async (t) => {
    const broken = () => Sentry.startSpan({ name: 'select' }, () => JSON.parse(transport));
    const app = { typeDefs: 'type Query { broken: String }', resolvers: { Query: { broken } }, tracing };
    await (await serve(t, app))[transport]('ann', 'query Q { broken }');
    const spans = (await sent('span')).flatMap(({ items }) => items);
    const [operation, child] = ['query', 'select'].map((name) => spans.find((span) => span.name === name));
    assert.equal(operation.status, 'error');
    assert.deepEqual([child.trace_id, child.parent_span_id], [operation.trace_id, operation.span_id]);
  });
}

testUsers(sent, { tracing });
