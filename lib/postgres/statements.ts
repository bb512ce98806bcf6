import { migrationStatement } from './sql/migration.js';
import { quoteName, quoteText } from './sql/quoting.js';

export type Argument = string | number | null | readonly unknown[];

/**
 * The functions must see what committed while they waited for the lock, whatever the database's default isolation is.
 * The time-out is shorter than a node's wait, so that a call which the node has given up holds no lock.
 */
const PREAMBLE = 'set transaction isolation level read committed; set local statement_timeout = 4000;';

/**
 * The SQL that a node sends. Each call is one message of the simple protocol, with its values as quoted text. So the
 * server commits and frees the lock with no further word from the node, and a pooler has no statement to prepare.
 */
export class Statements {
  readonly schema: string;
  readonly #prefix: string;

  constructor(schema: string) {
    this.schema = schema;
    this.#prefix = `${quoteName(schema)}.`;
  }

  migrate(): string {
    return `${PREAMBLE}\n${migrationStatement(this.schema)}`;
  }

  readFormat(): string {
    return `select format::text as result from ${this.#prefix}state`;
  }

  call(name: string, args: readonly Argument[]): string {
    return `${PREAMBLE} select ${this.#prefix}${name}(${args.map(quoteArgument).join(', ')})::text as result`;
  }

  vacuum(): string {
    const tables = ['pending', 'log', 'topics', 'leases', 'control', 'nodes', 'state'];
    return `vacuum (skip_locked, truncate false) ${tables.map((table) => this.#prefix + table).join(', ')}`;
  }

  /** For the application's transaction. Both values are text, which every client passes on unchanged. */
  enqueue(): string {
    return `select ${this.#prefix}enqueue($1::text, pg_catalog.decode($2::text, 'base64'))`;
  }
}

function quoteArgument(value: Argument): string {
  if (value === null) return 'null';
  return quoteText(typeof value === 'object' ? JSON.stringify(value) : String(value));
}
