import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { test } from 'node:test';
import { usePrometheus } from '@envelop/prometheus';
import { createHive, useHive } from '@graphql-hive/envelop';
import { envelop } from 'molinillo/envelop';
import { Registry } from 'prom-client';
import { onEachTransport, serve, until } from './serve.js';

function prometheus() {
  const registry = new Registry();
  const metrics = {
    graphql_envelop_request: true,
    graphql_envelop_error_result: true,
    graphql_envelop_phase_parse: true,
    graphql_envelop_execute_resolver: true,
  };
  /** The sum of a counter, or the count of a histogram, over the series that have these labels. */
  async function count(name, labels) {
    const { values } = await registry.getSingleMetric(`graphql_envelop_${name}`).get();
    return values
      .filter(({ metricName = '_count' }) => metricName.endsWith('_count'))
      .filter((series) => Object.entries(labels).every(([key, value]) => series.labels[key] === value))
      .reduce((sum, { value }) => sum + value, 0);
  }
  return { plugins: [envelop([usePrometheus({ registry, metrics })])], count };
}

/** A Hive client whose every endpoint is a mock on loopback. */
async function hive(t) {
  const reports = [];
  const mock = createServer(async (request, response) => {
    const body = await json(request);
    if (request.url === '/usage') reports.push(body);
    response.setHeader('content-type', 'application/json').end('{"data":{}}');
  });
  await once(mock.listen(0, '127.0.0.1'), 'listening');
  t.after(() => mock.close().closeAllConnections());
  const origin = `http://127.0.0.1:${mock.address().port}`;
  const client = createHive({
    enabled: true,
    token: 'token-of-the-mock',
    autoDispose: false,
    printTokenInfo: false,
    reporting: false,
    usage: { endpoint: `${origin}/usage` },
    selfHosting: {
      applicationUrl: origin,
      graphqlEndpoint: `${origin}/graphql`,
      usageEndpoint: `${origin}/usage`,
    },
    // Each report is sent at once. A timed one that is under way at `dispose` sets its timer again, and Node.js never exits.
    agent: { maxSize: 1, sendInterval: 3_600_000, maxRetries: 0 },
  });
  t.after(() => client.dispose());
  /** Each operation that has been reported under `list`, with its document's record. */
  const reported = (list) =>
    reports.flatMap((report) =>
      (report[list] ?? []).map((one) => ({ ...one, ...report.map[one.operationMapKey] })),
    );
  return { plugins: [envelop([useHive(client)])], reported };
}

onEachTransport('Prometheus counts requests, resolvers, and the errors of each phase', async (start) => {
  const { plugins, count } = prometheus();
  const { ask } = await start(plugins);
  // So many runs that the plan is compiled.
  for (let run = 0; run < 12; run++) await ask('query Title { book { title } }');
  assert.equal((await ask('query Broken { broken }')).errors[0].message, 'Unexpected error.');
  await ask('query Invalid { nothing }');
  await ask('{');
  assert.deepEqual(
    [
      await count('request', { operationName: 'Title' }),
      await count('phase_parse', { operationName: 'Title' }),
      await count('execute_resolver', { operationName: 'Title', typeName: 'Book', fieldName: 'title' }),
      await count('error_result', { phase: 'execute', path: 'broken' }),
      await count('error_result', { phase: 'validate', operationName: 'Invalid' }),
      await count('error_result', { phase: 'parse' }),
    ],
    [12, 12, 12, 1, 1, 1],
  );
});

test('Prometheus counts a subscription when it ends, and its events stay shared', async (t) => {
  const { plugins, count } = prometheus();
  const { socket, transports, subscribed } = await serve(t, plugins);
  const members = ['ann', 'bob'].map((user) => socket('subscription Renames { renamed }', user));
  await subscribed(2);
  await transports.HTTP('mutation { rename(title: "Emma") { id } }');
  for (const next of members) assert.deepEqual(await next(), { data: { renamed: 'Emma' } });
  assert.equal(await count('execute_resolver', { fieldName: 'renamed' }), 1);
  for (const next of members) await next.stop();
  await until(async () => (await count('request', { operationName: 'Renames' })) === 2);
});

onEachTransport('Hive reports the fields and the errors of each operation', async (start, t) => {
  const { plugins, reported } = await hive(t);
  const { ask } = await start(plugins);
  await ask('query Title { book { title } }');
  await ask('query Broken { broken }');
  await until(() => reported('operations').length === 2);
  const summaries = reported('operations').map((one) => [
    one.operationName,
    one.fields,
    one.execution.errorsTotal,
  ]);
  assert.deepEqual(summaries.sort(), [
    ['Broken', ['Query.broken'], 1],
    ['Title', ['Query.book', 'Book.title'], 0],
  ]);
});

test('Hive reports a subscription', async (t) => {
  const { plugins, reported } = await hive(t);
  const { socket } = await serve(t, plugins);
  socket('subscription Renames { renamed }');
  await until(() => reported('subscriptionOperations').length === 1);
  assert.deepEqual(reported('subscriptionOperations')[0].fields, ['Subscription.renamed']);
});
