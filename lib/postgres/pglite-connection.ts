import { setTimeout as sleep } from 'node:timers/promises';
import { type Connection, lastResult, type QueryResult, SILENCE_TIMEOUT_MS } from './connection.js';
import { PostgresUnavailableError, toPostgresError } from './errors.js';

const RETRY_MS = 2;

/** What the broker uses of a PGlite. */
export interface Pglite {
  readonly ready: boolean;
  exec(statements: string): Promise<QueryResult[]>;
  isInTransaction?(): boolean;
}

/** Shares a PGlite's only session with the application, and never closes it. */
export class PgliteConnection implements Connection {
  readonly #db: Pglite;
  #isClosed = false;

  constructor(db: Pglite) {
    this.#db = db;
  }

  async query(statements: string): Promise<string | undefined> {
    const deadline = performance.now() + SILENCE_TIMEOUT_MS;
    // Inside the application's transaction, the statements would see events that may yet be rolled back.
    while (!this.#isClosed && this.#isInTransaction()) {
      if (performance.now() > deadline) {
        throw new PostgresUnavailableError(`a transaction has held the PGlite for ${SILENCE_TIMEOUT_MS} ms`);
      }
      await sleep(RETRY_MS);
    }
    if (this.#isClosed) throw new PostgresUnavailableError('the connection was closed');
    try {
      return lastResult(await this.#db.exec(statements));
    } catch (error) {
      throw toPostgresError(error);
    }
  }

  close(): void {
    this.#isClosed = true;
  }

  /** A PGlite that is starting or closed throws if it is asked. */
  #isInTransaction(): boolean {
    return this.#db.ready && this.#db.isInTransaction?.() === true;
  }
}
