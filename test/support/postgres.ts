import { randomUUID } from 'node:crypto';
import test, { type TestFn } from 'ava';
import { pgBouncerDirectory, postgresDirectory } from './postgres-server.js';

export const hasPostgres = postgresDirectory !== undefined;
export const hasPgBouncer = hasPostgres && pgBouncerDirectory !== undefined;

function testIf(isInstalled: boolean, program: string): TestFn {
  if (isInstalled) return test;
  if (process.env.MOLINILLO_REQUIRE_ALL === '1') {
    throw new Error(`MOLINILLO_REQUIRE_ALL=1, but ${program} is not installed.`);
  }
  const skip = (title: string) =>
    test.skip(`${title} (skipped: ${program} is not installed)`, (t) => t.fail());
  return Object.assign(skip, { serial: skip }) as unknown as TestFn;
}

/** ava's `test` (and `test.serial`) where PostgreSQL is installed. Elsewhere the test is reported as skipped. */
export const postgresTest = testIf(hasPostgres, 'PostgreSQL');
export const pgBouncerTest = testIf(hasPgBouncer, 'PgBouncer or PostgreSQL');

export function newSchemaName() {
  return `m_${randomUUID().slice(0, 8)}`;
}
