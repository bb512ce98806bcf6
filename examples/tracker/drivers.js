// Gives PostgreSQL and PGlite one shape, so that the rest of the tracker runs on either.
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

export async function openPostgres(connectionString) {
  const { default: pg } = await import('pg');
  const pool = new pg.Pool({ connectionString, options: '-c search_path=tracker' });
  // A lost connection fails its statement, and the pool replaces it. Without listeners it would end the process.
  pool.on('error', () => {});
  pool.on('connect', (client) => client.on('error', () => {}));

  async function transaction(work) {
    const client = await pool.connect();
    try {
      await client.query('begin');
      const result = await work({
        query: (text, values) => client.query({ text, values, queryMode: 'extended' }),
        exec: (script) => client.query(script),
      });
      await client.query('commit');
      return result;
    } catch (error) {
      await client.query('rollback').catch(() => {});
      throw error;
    } finally {
      client.release();
    }
  }
  return { database: pool, transaction, close: () => pool.end() };
}

export async function openPglite(folder) {
  const { PGlite } = await import('@electric-sql/pglite');
  mkdirSync(folder, { recursive: true });
  lock(folder);
  const pglite = await PGlite.create(join(folder, 'pglite'));
  await pglite.exec('set search_path = tracker');
  return { database: pglite, transaction: (work) => pglite.transaction(work), close: () => pglite.close() };
}

/** Two processes on one folder would corrupt it, and PGlite does not keep the second out. */
function lock(folder) {
  const file = join(folder, 'pid');
  const owner = Number(readFileSync(file, { encoding: 'utf8', flag: 'a+' }));
  if (owner > 0 && owner !== process.pid && isRunning(owner)) {
    throw new Error(`Process ${owner} is using ${folder}. Stop it, or delete ${file} if it is no tracker.`);
  }
  writeFileSync(file, String(process.pid));
  process.on('exit', () => rmSync(file, { force: true }));
}

function isRunning(pid) {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}
