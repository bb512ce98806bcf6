import { type Meter, metrics, ValueType } from '@opentelemetry/api';
import type { ServerStats } from '../api/server.js';
import { LIBRARY } from './spans.js';

type Source = () => ServerStats;

interface Instrument {
  readonly name: string;
  readonly unit: string;
  readonly description: string;
  readonly onlyGrows?: true;
}

type Counter = Exclude<keyof ServerStats, 'live'>;

const INSTRUMENTS: Record<Counter, Instrument> = {
  sockets: { name: 'sockets', unit: '{socket}', description: 'Open sockets.' },
  subscriptions: { name: 'subscriptions', unit: '{subscription}', description: 'Live subscriptions.' },
  operations: {
    name: 'operations.active',
    unit: '{operation}',
    description: 'Operations under way, subscriptions included.',
  },
  operationsStarted: {
    name: 'operations.started',
    unit: '{operation}',
    description: 'Operations that have begun.',
    onlyGrows: true,
  },
  deliveries: {
    name: 'deliveries',
    unit: '{event}',
    description: 'Events sent to subscribers.',
    onlyGrows: true,
  },
  slowConsumers: {
    name: 'slow_consumers',
    unit: '{client}',
    description: 'Clients closed for leaving too much unread.',
    onlyGrows: true,
  },
};
const KEYS = Object.keys(INSTRUMENTS) as Counter[];

/** The sums over a process's servers. If each server reported for itself, the last would overwrite the others. */
class Totals {
  readonly #open = new Set<Source>();
  /** What closed servers had counted, so that no counter falls. */
  readonly #closed = new Map<Counter, number>();

  constructor(meter: Meter) {
    for (const key of KEYS) {
      const { name, onlyGrows, ...details } = INSTRUMENTS[key];
      const create = onlyGrows ? 'createObservableCounter' : 'createObservableUpDownCounter';
      const instrument = meter[create](`${LIBRARY}.${name}`, { ...details, valueType: ValueType.INT });
      instrument.addCallback((result) => result.observe(this.#sum(key)));
    }
  }

  add(source: Source): void {
    this.#open.add(source);
  }

  retire(source: Source): void {
    const last = source();
    this.#open.delete(source);
    for (const key of KEYS)
      if (INSTRUMENTS[key].onlyGrows) this.#closed.set(key, (this.#closed.get(key) ?? 0) + last[key]);
  }

  #sum(key: Counter): number {
    return [...this.#open].reduce((sum, source) => sum + source()[key], this.#closed.get(key) ?? 0);
  }
}

const totalsByMeter = new WeakMap<Meter, Totals>();

export function watchStats(source: Source): () => void {
  const meter = metrics.getMeter(LIBRARY);
  const totals = totalsByMeter.get(meter) ?? new Totals(meter);
  totalsByMeter.set(meter, totals);
  totals.add(source);
  return () => totals.retire(source);
}
