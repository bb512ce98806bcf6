import { spawnSync } from 'node:child_process';
import test, { type TestFn } from 'ava';

export { startRedis } from './redis-server.js';

export const hasRedis = spawnSync('redis-server', ['--version']).status === 0;

if (!hasRedis && process.env.MOLINILLO_REQUIRE_ALL === '1') {
  throw new Error('MOLINILLO_REQUIRE_ALL=1, but redis-server is not on PATH.');
}

function skip(title: string) {
  test.skip(`${title} (skipped: redis-server is not on PATH)`, (t) => t.fail());
}

/** ava's `test` (and `test.serial`) where redis-server is installed. Elsewhere the test is reported as skipped. */
export const redisTest = hasRedis ? test : (Object.assign(skip, { serial: skip }) as unknown as TestFn);
