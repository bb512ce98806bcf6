import type { Socket } from 'node:net';
import { ignore } from '../support/maybe-promise.js';
import { type Connection, lastResult, type QueryResult, SILENCE_TIMEOUT_MS } from './connection.js';
import { PostgresUnavailableError, toPostgresError } from './errors.js';

const SILENCE_CHECK_MS = 500;

/** What the broker uses of a `pg` client. */
export interface PgClient {
  readonly password?: unknown;
  readonly connection?: { readonly stream?: Partial<Socket> };
  connect(): Promise<unknown>;
  query(text: string): Promise<QueryResult | QueryResult[]>;
  end(): Promise<void>;
  on(event: 'error', listener: (error: Error) => void): unknown;
}

/** One `pg` client. It keeps nothing in its session, so a pooler may give each query another server connection. */
export class PgConnection implements Connection {
  readonly #client: PgClient;
  readonly #connected: Promise<unknown>;
  /** The first reason why the connection ended, which says more than the errors that follow it. */
  #failure: unknown;
  #rejectQuery: ((error: unknown) => void) | undefined;

  constructor(client: PgClient) {
    this.#client = client;
    client.on('error', (error) => this.#fail(error));
    this.#connected = client.connect();
    this.#connected.catch(ignore);
  }

  async query(statements: string): Promise<string | undefined> {
    const watchdog = this.#watchForSilence();
    try {
      if (this.#failure) throw this.#failure;
      return await new Promise((resolve, reject) => {
        this.#rejectQuery = reject;
        this.#connected
          .then(() => this.#client.query(statements))
          .then(lastResult)
          .then(resolve, reject);
      });
    } catch (error) {
      throw toPostgresError(error, this.#client.password);
    } finally {
      this.#rejectQuery = undefined;
      clearInterval(watchdog);
    }
  }

  close(): void {
    this.#fail(new PostgresUnavailableError('the connection was closed'));
  }

  #fail(error: unknown): void {
    if (this.#failure) return;
    this.#failure = error;
    this.#rejectQuery?.(error);
    this.#client.end().catch(ignore);
    // A silent peer would never answer the goodbye, and the socket would keep the process alive.
    this.#client.connection?.stream?.destroy?.();
  }

  /** It counts checks and not time, so that a blocked event loop is not taken for a silent database. */
  #watchForSilence(): NodeJS.Timeout {
    let bytesRead = this.#client.connection?.stream?.bytesRead;
    let silentMs = 0;
    return setInterval(() => {
      const bytesReadNow = this.#client.connection?.stream?.bytesRead;
      silentMs = bytesReadNow === bytesRead ? silentMs + SILENCE_CHECK_MS : 0;
      bytesRead = bytesReadNow;
      if (silentMs < SILENCE_TIMEOUT_MS) return;
      this.#fail(new PostgresUnavailableError(`it did not answer within ${SILENCE_TIMEOUT_MS} ms`));
    }, SILENCE_CHECK_MS);
  }
}
