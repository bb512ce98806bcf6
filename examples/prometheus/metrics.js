// Turns `server.stats()` and the diagnostics channel into Prometheus's text format.
import { subscribe } from 'node:diagnostics_channel';

const STATS = [
  ['sockets', 'sockets', 'gauge', 'Open sockets.'],
  ['subscriptions', 'subscriptions', 'gauge', 'Live subscriptions.'],
  ['operations', 'operations_active', 'gauge', 'Operations under way, subscriptions included.'],
  ['deliveries', 'deliveries_total', 'counter', 'Events sent to subscribers.'],
  ['slowConsumers', 'slow_consumers_total', 'counter', 'Clients closed for leaving too much unread.'],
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

const BUCKET_SECONDS = [0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10, Infinity];

/** Clients choose operation names. Were each a label value, any client could make series without end. */
const oneOf = (known, value) => (known.includes(value) ? value : 'other');

/** Starts counting, and returns a function that gives the text for a scrape. */
export function collectMetrics(server, { operationNames }) {
  const ended = new Metric('operations_total', 'counter', 'Operations that have ended.');
  const errors = new Metric('errors_total', 'counter', 'Errors that operations ended with.');
  const durations = new Metric('operation_duration_seconds', 'histogram', 'Queries and mutations.');

  subscribe('molinillo:operation:end', (message) => {
    const { transport, kind = 'unknown', outcome, duration } = message;
    const operation = oneOf(operationNames, message.operationName);
    ended.add({ transport, kind, operation, outcome });
    for (const { extensions } of message.errors ?? [])
      errors.add({ code: oneOf(ERROR_CODES, extensions?.code) });
    // A subscription lasts as long as its client likes, which says nothing about speed.
    if (kind === 'query' || kind === 'mutation') durations.observe({ kind, operation }, duration / 1000);
  });

  return () => {
    const stats = server.stats();
    const current = STATS.map(([key, ...description]) => new Metric(...description).add({}, stats[key]));
    return [...current, ended, errors, durations].join('');
  };
}

class Metric {
  #samples = new Map();

  constructor(name, type, help) {
    this.name = `molinillo_${name}`;
    this.heading = `# HELP ${this.name} ${help}\n# TYPE ${this.name} ${type}\n`;
  }

  /** Every label value comes from a fixed list, so none needs escaping. */
  add(labels, amount = 1, suffix = '') {
    const pairs = Object.entries(labels).map(([label, value]) => `${label}="${value}"`);
    const series = this.name + suffix + (pairs.length > 0 ? `{${pairs.join(',')}}` : '');
    this.#samples.set(series, (this.#samples.get(series) ?? 0) + amount);
    return this;
  }

  observe(labels, seconds) {
    for (const bound of BUCKET_SECONDS) {
      this.add({ ...labels, le: bound === Infinity ? '+Inf' : bound }, seconds <= bound ? 1 : 0, '_bucket');
    }
    this.add(labels, seconds, '_sum').add(labels, 1, '_count');
  }

  toString() {
    return this.heading + [...this.#samples].map(([series, value]) => `${series} ${value}\n`).join('');
  }
}
