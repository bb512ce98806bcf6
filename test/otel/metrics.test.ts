import { metrics } from '@opentelemetry/api';
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import test from 'ava';
import { createPubSub } from '../../lib/index.js';
import { openTelemetry } from '../../lib/otel/index.js';
import { post, serve, until } from '../support/server.js';
import { connect } from '../support/socket.js';

class Reader extends MetricReader {
  async onShutdown() {}
  async onForceFlush() {}

  async values() {
    const [{ metrics }] = (await this.collect()).resourceMetrics.scopeMetrics;
    return Object.fromEntries(
      metrics.map(({ descriptor, dataPoints }) => [descriptor.name, dataPoints[0].value]),
    );
  }
}

test("the metrics are the sums of all servers' stats(), and no counter falls when one closes", async (t) => {
  const reader = new Reader();
  metrics.setGlobalMeterProvider(new MeterProvider({ readers: [reader] }));
  const pubsub = createPubSub();
  const app = {
    typeDefs: 'type Query { a: Int } type Subscription { n: Int }',
    resolvers: { Subscription: { n: { subscribe: () => pubsub.subscribe('n') } } },
  };
  const first = await serve(t, { ...app, tracing: openTelemetry() });
  const second = await serve(t, { ...app, tracing: openTelemetry() });
  const socket = await connect(t, first.wsUrl);
  for (const id of ['1', '2']) socket.subscribe(id, 'subscription { n }');
  await until(() => first.server.stats().subscriptions === 2);
  for (const n of [1, 2]) await pubsub.publish('n', { n });
  await socket.take(4);
  await post(second.url, '{ a }');

  const counters = {
    'molinillo.operations.started': 3,
    'molinillo.deliveries': 4,
    'molinillo.slow_consumers': 0,
  };
  const gauges = (sockets, subscriptions) => ({
    'molinillo.sockets': sockets,
    'molinillo.subscriptions': subscriptions,
    'molinillo.operations.active': subscriptions,
  });
  t.deepEqual(await reader.values(), { ...counters, ...gauges(1, 2) });
  await first.server.close();
  t.deepEqual(await reader.values(), { ...counters, ...gauges(0, 0) });
});
