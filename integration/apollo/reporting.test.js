import assert from 'node:assert/strict';
import { test } from 'node:test';
import { gunzipSync } from 'node:zlib';
import { ApolloServerPluginInlineTraceDisabled } from '@apollo/server/plugin/disabled';
import { ApolloServerPluginInlineTrace } from '@apollo/server/plugin/inlineTrace';
import { ApolloServerPluginSchemaReporting } from '@apollo/server/plugin/schemaReporting';
import { ApolloServerPluginUsageReporting } from '@apollo/server/plugin/usageReporting';
import { buildSubgraphSchema } from '@apollo/subgraph';
import protobuf from '@apollo/usage-reporting-protobuf';
import { parse } from 'graphql';
import { build, mockService, start, until } from './harness.js';

const WANTS_TRACE = { 'apollo-federation-include-trace': 'ftv1' };
const adapter = { apollo: { key: 'service:shop:made-up', graphRef: 'shop@test' } };

function traceOf({ extensions }) {
  return protobuf.Trace.decode(Buffer.from(extensions.ftv1, 'base64'));
}

function fieldsOf({ child }) {
  return child.flatMap((node) => [
    `${node.parentType}.${node.responseName}: ${node.type}`,
    ...fieldsOf(node),
  ]);
}

for (const transport of ['http', 'socket']) {
  test(`an inline trace has each field and error, over ${transport}`, async (t) => {
    const { [transport]: send } = await start(t, [ApolloServerPluginInlineTrace()]);
    const result = await send('{ book { title } broken }', WANTS_TRACE);
    const { root, durationNs } = traceOf(result);
    assert.deepEqual(fieldsOf(root), ['Query.book: Book', 'Book.title: String', 'Query.broken: String']);
    const [book, broken] = root.child;
    assert.ok(book.startTime < book.endTime && book.endTime < durationNs);
    assert.deepEqual(
      broken.error.map(({ message }) => message),
      ['<masked>'],
    );
    assert.equal(result.errors[0].message, 'Unexpected error.');
    assert.equal((await send('{ book { title } }')).extensions, undefined);
  });

  test(`usage is reported by the time the server has closed, over ${transport}`, async (t) => {
    const { endpointUrl, received } = await mockService(t);
    const reporting = ApolloServerPluginUsageReporting({
      endpointUrl,
      sendTraces: false,
      reportIntervalMs: 3_600_000,
    });
    const { [transport]: send, server, logged } = await start(t, [reporting], { adapter });
    const client = { 'apollographql-client-name': 'till' };
    for (const query of [
      'query Shelf { book { title } }',
      'query Shelf { book { title } }',
      'query Bad { broken }',
      '{',
      '{ nope }',
    ])
      await send(query, client);
    await send({ query: 'query Shelf { me }', operationName: 'Other' }, client);
    await server.close();

    assert.equal(received.length, 1, logged.join('\n'));
    const [{ url, headers, body }] = received;
    assert.equal(url, '/api/ingress/traces');
    assert.equal(headers['x-api-key'], adapter.apollo.key);
    const { header, tracesPerQuery } = protobuf.Report.decode(gunzipSync(body));
    assert.equal(header.graphRef, 'shop@test');
    const counts = Object.entries(tracesPerQuery).map(([key, { statsWithContext }]) => {
      const [{ context, queryLatencyStats }] = statsWithContext;
      const { requestCount, requestsWithErrorsCount } = queryLatencyStats;
      return [key.split('\n')[0], context.clientName, requestCount, requestsWithErrorsCount];
    });
    assert.deepEqual(counts, [
      ['# Shelf', 'till', 2, 0],
      ['# Bad', 'till', 1, 1],
      ['## GraphQLParseFailure', 'till', 1, 1],
      ['## GraphQLValidationFailure', 'till', 1, 1],
      ['## GraphQLUnknownOperationName', 'till', 1, 1],
    ]);
    const { Book } = Object.values(tracesPerQuery)[0].statsWithContext[0].perTypeStat;
    assert.equal(Book.perFieldStat.title.observedExecutionCount, 2);
  });
}

test('a subscription is reported once, and its events stay shared', async (t) => {
  const { endpointUrl, received } = await mockService(t);
  const reporting = ApolloServerPluginUsageReporting({ endpointUrl, reportIntervalMs: 3_600_000 });
  const { stream, server, rename, calls } = await start(t, [reporting], { adapter });
  const viewers = [1, 2].map(() => stream('subscription { renamed { title } }')());
  await until(() => server.stats().subscriptions === 2);
  await rename('Mole');
  await Promise.all(viewers);
  await server.close();
  assert.deepEqual(calls, ['subscribe', 'subscribe', 'renamed']);
  assert.equal(protobuf.Report.decode(gunzipSync(received[0].body)).operationCount, 2);
});

test('a subgraph has inline traces unless they are disabled', async (t) => {
  const schema = buildSubgraphSchema({
    typeDefs: parse('type Query { hello: String } type Book @key(fields: "id") { id: ID! }'),
    resolvers: { Query: { hello: () => 'world' } },
  });
  const traced = await start(t, [], { schema });
  assert.deepEqual(fieldsOf(traceOf(await traced.http('{ hello }', WANTS_TRACE)).root), [
    'Query.hello: String',
  ]);
  const plain = await start(t, [ApolloServerPluginInlineTraceDisabled()], { schema });
  assert.deepEqual(await plain.http('{ hello }', WANTS_TRACE), { data: { hello: 'world' } });
});

test('the schema is reported', async (t) => {
  const reportSchema = { __typename: 'ReportSchemaResponse', inSeconds: 3600, withCoreSchema: false };
  const { endpointUrl, received } = await mockService(t, { data: { reportSchema } });
  const reporting = ApolloServerPluginSchemaReporting({ endpointUrl, initialDelayMaxMs: 0 });
  await start(t, [reporting], { adapter });
  await until(() => received.length > 0);
  assert.equal(JSON.parse(received[0].body).variables.report.graphRef, 'shop@test');
});

test('a key with no reporter is warned of, and a reporter with no key stops the start-up', async (t) => {
  const { logged } = await start(t, [], { adapter });
  assert.match(logged.join(), /does not add ApolloServerPluginUsageReporting/);
  const { endpointUrl } = await mockService(t);
  const { server } = build(t, [ApolloServerPluginUsageReporting({ endpointUrl })]);
  await assert.rejects(server.listen({ port: 0 }), /APOLLO_KEY/);
});
