// Opens the database, and creates the tables the first time.
import { readFile } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import { GraphQLError } from 'graphql';
import { migrate } from 'molinillo/postgres';
import { openPglite, openPostgres } from './drivers.js';

const { DATABASE_URL, TRACKER_DATA = fileURLToPath(new URL('.data', import.meta.url)) } = process.env;

export const {
  database,
  transaction,
  close: closeDatabase,
} = DATABASE_URL ? await openPostgres(DATABASE_URL) : await openPglite(TRACKER_DATA);

await migrate(database);
await transaction(async (tx) => {
  // Several servers may start at once.
  await tx.query(`select pg_advisory_xact_lock(hashtext('tracker'))`);
  const { rows } = await tx.query(`select from pg_namespace where nspname = 'tracker'`);
  if (rows.length === 0) await tx.exec(await readFile(new URL('tables.sql', import.meta.url), 'utf8'));
  await tx.query(`delete from edits where applied_at < now() - interval '30 days'`);
});

/** A template tag that gives a statement's rows. Values are sent as parameters, never as SQL. */
export const sql = sqlOn(database);

/** Runs `write` in a transaction that also records the edit's id. Gives false if the id was there already. */
export function applyOnce(editId, write) {
  return transaction(async (tx) => {
    const sql = sqlOn(tx);
    const recorded = await sql`insert into edits values (${editId}) on conflict do nothing returning id`;
    if (recorded.length === 0) return false;
    await write(sql);
    return true;
  });
}

export function badInput(message) {
  return new GraphQLError(message, { extensions: { code: 'BAD_USER_INPUT' } });
}

function sqlOn(connection) {
  return async (parts, ...values) => {
    const text = parts.reduce((before, part, index) => `${before}$${index}${part}`);
    try {
      return (await connection.query(text, values)).rows;
    } catch (error) {
      throw forClient(error);
    }
  };
}

/** PostgreSQL's classes 22 and 23 are faults of the data. Any other error is masked, and the page tries again. */
function forClient(error) {
  if (error.constraint?.endsWith('.')) return badInput(error.constraint);
  if (error.code === '23505') return badInput('That id is taken.');
  if (/^2[23]/.test(error.code)) return badInput('The database cannot store that value.');
  return error;
}
