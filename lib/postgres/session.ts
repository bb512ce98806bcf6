import { ignore } from '../support/maybe-promise.js';
import type { Connection } from './connection.js';
import { PostgresUnavailableError, RefusalError } from './errors.js';
import { FORMAT } from './sql/tables.js';
import type { Argument, Statements } from './statements.js';

const UNDEFINED_TABLE = '42P01';

/** The calls on one connection, which run one at a time and in order. After a lost connection, all of them reject. */
export class Session {
  /** Counts the node's connections from 1. */
  readonly number: number;
  readonly #connection: Connection;
  readonly #statements: Statements;
  #lastCall: Promise<unknown> = Promise.resolve();
  #failure: PostgresUnavailableError | undefined;

  constructor(number: number, connection: Connection, statements: Statements) {
    this.number = number;
    this.#connection = connection;
    this.#statements = statements;
  }

  /** Comes before any call. It rejects unless the schema then has the format that this release knows. */
  async prepare(migrates: boolean): Promise<void> {
    if (migrates) {
      await this.#connection.query(this.#statements.migrate());
      return;
    }
    try {
      this.checkFormat(Number(await this.#connection.query(this.#statements.readFormat())));
    } catch (error) {
      if (!(error instanceof RefusalError) || error.code !== UNDEFINED_TABLE) throw error;
      throw new PostgresUnavailableError(
        `the schema "${this.#statements.schema}" is not installed. Run migrate(), or the SQL of migrationSql()`,
      );
    }
  }

  checkFormat(format: number): void {
    if (format === FORMAT) return;
    throw new PostgresUnavailableError(
      `The schema "${this.#statements.schema}" has stored format ${format}, and this release of Molinillo knows only format ${FORMAT}.`,
    );
  }

  /** Calls a function of the schema, and gives its result as JSON. */
  call<Result>(name: string, ...args: Argument[]): Promise<Result> {
    const result = this.#lastCall.then(() => this.#send<Result>(name, args));
    this.#lastCall = result.catch(ignore);
    return result;
  }

  close(failure: PostgresUnavailableError): void {
    this.#failure ??= failure;
    this.#connection.close();
  }

  async #send<Result>(name: string, args: Argument[]): Promise<Result> {
    if (this.#failure) throw this.#failure;
    try {
      return JSON.parse(
        (await this.#connection.query(this.#statements.call(name, args))) ?? 'null',
      ) as Result;
    } catch (error) {
      if (error instanceof PostgresUnavailableError) this.close(error);
      throw error;
    }
  }
}
