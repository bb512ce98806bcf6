import { requireLazily } from '../support/installation.js';
import type { Connect } from './connection.js';
import { type PgClient, PgConnection } from './pg-connection.js';
import { type Pglite, PgliteConnection } from './pglite-connection.js';
import requirePg from './pg.cjs';

/** A `pg` pool, described without the types of `pg`, which an application may not have. */
export interface PgPool {
  readonly totalCount: number;
  connect(): Promise<unknown>;
}

/** A `postgres://` URL, a `pg` pool or a PGlite. */
export type Database = string | PgPool | Pglite;

type PgClientClass = new (options: object) => PgClient;

/** `caller` starts the messages of errors, none of which repeats the URL. */
export function connectorFor(db: unknown, caller: string): Connect {
  if (typeof db === 'string' && /^postgres(ql)?:\/\//i.test(db)) {
    const Client = loadClient(caller);
    const options = { connectionString: db, fallback_application_name: 'molinillo' };
    return clientConnector(Client, options, caller);
  }
  const { Client, options, exec } = Object(db) as Record<string, unknown>;
  // A pool only lends its settings. The application may fill it with transactions that wait for a publish.
  if (typeof Client === 'function' && typeof options === 'object' && options !== null) {
    return clientConnector(Client as PgClientClass, options, caller);
  }
  if (typeof exec === 'function') return () => new PgliteConnection(db as Pglite);
  throw new TypeError(`${caller}: the database must be a postgres:// URL, a pg pool or a PGlite.`);
}

function clientConnector(Client: PgClientClass, options: object, caller: string): Connect {
  try {
    // A client reads its settings when it is made, and connects only when it is told to.
    new Client(options);
  } catch (error) {
    const { code = 'no code' } = error as { code?: string };
    // eslint-disable-next-line preserve-caught-error -- the cause may hold the URL, and so the password
    throw new TypeError(`${caller}: pg cannot read the URL, or a file that it names (${code}).`);
  }
  return () => new PgConnection(new Client(options));
}

function loadClient(caller: string): PgClientClass {
  try {
    return (requireLazily('pg', requirePg) as { Client: PgClientClass }).Client;
  } catch (cause) {
    throw new Error(`${caller}: a URL needs the package "pg". Install it with: npm install pg`, { cause });
  }
}
