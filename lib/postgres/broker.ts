import { encodeEvent } from '../broker/remote/event-codec.js';
import { RemoteBroker } from '../broker/remote/remote-broker.js';
import { PUBLISH_IN_TRANSACTION, type RunQuery, type TransactionalBroker } from '../pubsub/transaction.js';
import { deferred } from '../support/maybe-promise.js';
import { PostgresDriver } from './driver.js';
import { STORE_NAME } from './errors.js';
import type { LinkSettings } from './link.js';
import { topicId } from './topic-id.js';

/** The common remote broker, which can also write an event in the application's own transaction. */
export class PostgresBroker extends RemoteBroker implements TransactionalBroker {
  readonly #enqueue: string;
  /** Set until the first migration has ended. Before that, a missing function would abort the transaction. */
  #migrating: Promise<void> | undefined;

  constructor(settings: Omit<LinkSettings, 'onPrepared'>) {
    const prepared = deferred();
    const onPrepared = (): void => prepared.resolve();
    super(STORE_NAME, (context) => new PostgresDriver({ ...settings, onPrepared }, context));
    this.#enqueue = settings.statements.enqueue();
    if (!settings.migrates) return;
    this.#migrating = prepared.promise.then(() => {
      this.#migrating = undefined;
    });
  }

  async [PUBLISH_IN_TRANSACTION](topic: string, event: unknown, query: RunQuery): Promise<void> {
    const values = [topicId(topic), encodeEvent(event, STORE_NAME).toString('base64')];
    if (this.#migrating) await this.#migrating;
    await query(this.#enqueue, values);
  }
}
