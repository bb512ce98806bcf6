import type { Broker } from '../broker/broker.js';

/** Runs one SQL statement, in which `$1` and `$2` stand for `values`. */
export type RunQuery = (text: string, values: string[]) => PromiseLike<unknown>;

/** An open transaction of the application's: an object with `query(text, values)`, or such a function. */
export type Transaction = RunQuery | { query(text: string, values: string[]): PromiseLike<unknown> };

export interface PublishOptions {
  /** Delivers if, and only if, this transaction commits. It needs `postgresBroker`. */
  readonly transaction?: Transaction | undefined;
}

/** The key is a symbol so that the method is no part of `Broker`, which applications may implement. */
export const PUBLISH_IN_TRANSACTION = Symbol('publishInTransaction');

export interface TransactionalBroker extends Broker {
  [PUBLISH_IN_TRANSACTION](topic: string, event: unknown, query: RunQuery): Promise<void>;
}

export type Publish = (topic: string, event: unknown) => Promise<void>;

/** Throws unless the value is a transaction, and the broker can publish in one. */
export function publisherIn(transaction: unknown, broker: Broker): Publish {
  if (!isTransactional(broker)) {
    throw new TypeError('Option "transaction" needs a pub/sub whose broker is postgresBroker().');
  }
  const query = queryOf(transaction);
  return (topic, event) => broker[PUBLISH_IN_TRANSACTION](topic, event, query);
}

function isTransactional(broker: Broker): broker is TransactionalBroker {
  return PUBLISH_IN_TRANSACTION in broker;
}

function queryOf(transaction: unknown): RunQuery {
  const query = (transaction as { query?: unknown } | null)?.query;
  if (typeof query === 'function') return query.bind(transaction) as RunQuery;
  if (typeof transaction === 'function') return transaction as RunQuery;
  throw new TypeError('Option "transaction" must be an object with query(text, values), or such a function.');
}
