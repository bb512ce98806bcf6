import type { Broker } from '../broker/broker.js';
import { aBoolean, fields, must } from '../support/option-checks.js';
import { PostgresBroker } from './broker.js';
import { connectorFor, type Database } from './database.js';
import { migrationStatement } from './sql/migration.js';
import { Statements } from './statements.js';

export interface MigrationOptions {
  /** Holds the broker's tables and functions, and nothing else. Only nodes on one schema hear each other. Default: `molinillo`. */
  readonly schema?: string | undefined;
}

export interface PostgresBrokerOptions extends MigrationOptions {
  /** Whether a node installs the schema when it connects. Default: `true`. */
  readonly migrate?: boolean | undefined;
  /** The pause between two looks for new events, in milliseconds. Default: 20. */
  readonly pollInterval?: number | undefined;
}

const DEFAULT_SCHEMA = 'molinillo';
const DEFAULT_POLL_INTERVAL_MS = 20;
/** A node must poll well within the minute for which its leases last. */
const MAX_POLL_INTERVAL_MS = 10_000;
/** The names of triggers start with the schema's, and PostgreSQL cuts a name at 63 bytes. */
const MAX_SCHEMA_BYTES = 54;

/** The functions trust their own schema, so it must not be one in which other roles create objects. */
const aSchema = must(
  `a name of 1 to ${MAX_SCHEMA_BYTES} bytes with no "$", other than "public" and "pg_…"`,
  (name) =>
    typeof name === 'string' &&
    Buffer.byteLength(name) <= MAX_SCHEMA_BYTES &&
    /^(?!public$|pg_)[^$\p{Control}]+$/u.test(name),
);
const checkMigrationOptions = fields({ schema: aSchema });
const checkBrokerOptions = fields({
  schema: aSchema,
  migrate: aBoolean,
  pollInterval: must(
    `a number of milliseconds from 1 to ${MAX_POLL_INTERVAL_MS}`,
    (ms) => typeof ms === 'number' && ms >= 1 && ms <= MAX_POLL_INTERVAL_MS,
  ),
});

/**
 * A broker that joins nodes through PostgreSQL, and can publish in the application's transactions.
 *
 * @param db A `postgres://` URL, a `pg` pool or a PGlite. A pool only lends its settings: the broker opens a
 * connection of its own. Neither a pool nor a PGlite is ever closed.
 */
export function postgresBroker(db: Database, options: PostgresBrokerOptions = {}): Broker {
  checkBrokerOptions(options, '');
  return new PostgresBroker({
    connect: connectorFor(db, 'postgresBroker'),
    statements: new Statements(options.schema ?? DEFAULT_SCHEMA),
    migrates: options.migrate ?? true,
    pollInterval: options.pollInterval ?? DEFAULT_POLL_INTERVAL_MS,
  });
}

/** Installs the schema, unless it is there. Many nodes may call this at once. It rejects for a newer stored format. */
export async function migrate(db: Database, options: MigrationOptions = {}): Promise<void> {
  checkMigrationOptions(options, '');
  const connection = connectorFor(db, 'migrate')();
  try {
    await connection.query(new Statements(options.schema ?? DEFAULT_SCHEMA).migrate());
  } finally {
    connection.close();
  }
}

/** What `migrate` runs, as one SQL statement for a migration tool. */
export function migrationSql(options: MigrationOptions = {}): string {
  checkMigrationOptions(options, '');
  return migrationStatement(options.schema ?? DEFAULT_SCHEMA);
}
