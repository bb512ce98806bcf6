// Gives `server.stats()` and the diagnostics channel to prom-client.
import { subscribe } from 'node:diagnostics_channel';
import { Counter, Gauge, Histogram, Registry } from 'prom-client';

const STATS = [
  ['sockets', Gauge, 'sockets', 'Open sockets.'],
  ['subscriptions', Gauge, 'subscriptions', 'Live subscriptions.'],
  ['operations', Gauge, 'operations_active', 'Operations under way, subscriptions included.'],
  ['deliveries', Counter, 'deliveries_total', 'Events sent to subscribers.'],
  ['slowConsumers', Counter, 'slow_consumers_total', 'Clients closed for leaving too much unread.'],
];

const ERROR_CODES = [
  'AUTH_NOT_AUTHENTICATED',
  'AUTH_NOT_AUTHORIZED',
  'BAD_USER_INPUT',
  'COMPLEXITY_EXCEEDED',
  'EVENTS_LOST',
  'EXECUTION_TIMEOUT',
  'GRAPHQL_PARSE_FAILED',
  'GRAPHQL_VALIDATION_FAILED',
  'INTERNAL_SERVER_ERROR',
  'LIMIT_EXCEEDED',
  'SUBSCRIPTION_OVERFLOW',
];

/** Clients choose operation names. Were each a label value, any client could make series without end. */
const oneOf = (known, value) => (known.includes(value) ? value : 'other');

/** Starts counting, and returns the registry to scrape. */
export function collectMetrics(server, { operationNames }) {
  const registry = new Registry();
  const add = (Type, name, help, options) =>
    new Type({ name: `molinillo_${name}`, help, registers: [registry], ...options });

  for (const [key, ...description] of STATS) {
    add(...description, {
      // The server does the counting, and a Counter has no `set`.
      collect() {
        this.reset();
        this.inc(server.stats()[key]);
      },
    });
  }
  const ended = add(Counter, 'operations_total', 'Operations that have ended.', {
    labelNames: ['transport', 'kind', 'operation', 'outcome'],
  });
  const errors = add(Counter, 'errors_total', 'Errors that operations ended with.', { labelNames: ['code'] });
  const durations = add(Histogram, 'operation_duration_seconds', 'Queries and mutations.', {
    labelNames: ['kind', 'operation'],
    buckets: [0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10],
  });

  subscribe('molinillo:operation:end', (message) => {
    const { transport, kind = 'unknown', outcome, duration } = message;
    const operation = oneOf(operationNames, message.operationName);
    ended.inc({ transport, kind, operation, outcome });
    for (const { extensions } of message.errors ?? [])
      errors.inc({ code: oneOf(ERROR_CODES, extensions?.code) });
    // A subscription lasts as long as its client likes, which says nothing about speed.
    if (kind === 'query' || kind === 'mutation') durations.observe({ kind, operation }, duration / 1000);
  });
  return registry;
}
