import { availableParallelism } from 'node:os';
import { isRecord } from '../../protocol/request-params.js';
import { guardLogger, type Logger } from '../support/logger.js';
import { fields, must } from '../support/option-checks.js';

export interface ClusterOptions {
  /** How many processes serve. Default: one for each core. */
  readonly workers?: number | undefined;
  /** The `timeout` that each worker's `close` gets on SIGTERM or SIGINT, in milliseconds. Default: 10,000. */
  readonly drainTimeout?: number | undefined;
  /** Is told of workers that end, cannot start or cannot close. Default: `console`. */
  readonly logger?: Logger | undefined;
}

/** What a worker runs: a server, or an object that closes a server and whatever else the worker has opened. */
export interface ClusterService {
  close(options: { readonly timeout: number }): unknown;
}

export type StartWorker = () => ClusterService | PromiseLike<ClusterService>;

export interface ClusterSettings {
  readonly workers: number;
  readonly drainTimeout: number;
  readonly logger: Logger;
}

const MAX_WORKERS = 1024;
const MAX_DRAIN_TIMEOUT_MS = 24 * 60 * 60 * 1000;

function isBetween(value: unknown, least: number, most: number): boolean {
  return typeof value === 'number' && value >= least && value <= most;
}

const checkOptions = fields({
  workers: must(
    `a whole number from 1 to ${MAX_WORKERS}`,
    (count) => Number.isInteger(count) && isBetween(count, 1, MAX_WORKERS),
  ),
  drainTimeout: must('a number of milliseconds, from 0 to one day', (ms) =>
    isBetween(ms, 0, MAX_DRAIN_TIMEOUT_MS),
  ),
  logger: must(
    'an object with the functions "warn" and "error"',
    (logger) => isRecord(logger) && typeof logger.warn === 'function' && typeof logger.error === 'function',
  ),
});

export function toClusterSettings(options: ClusterOptions): ClusterSettings {
  checkOptions(options, '');
  const { workers = availableParallelism(), drainTimeout = 10_000, logger = console } = options;
  return { workers, drainTimeout, logger: guardLogger(logger) };
}
