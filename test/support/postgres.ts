import { randomUUID } from 'node:crypto';
import { testIf } from './optional.js';
import { pgBouncerDirectory, postgresDirectory } from './postgres-server.js';

export const hasPostgres = postgresDirectory !== undefined;
export const hasPgBouncer = hasPostgres && pgBouncerDirectory !== undefined;

export const postgresTest = testIf(hasPostgres, 'PostgreSQL');
export const pgBouncerTest = testIf(hasPgBouncer, 'PgBouncer or PostgreSQL');

export function newSchemaName() {
  return `m_${randomUUID().slice(0, 8)}`;
}
