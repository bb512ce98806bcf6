import { spawnSync } from 'node:child_process';
import { testIf } from './optional.js';

export { startRedis } from './redis-server.js';

export const hasRedis = spawnSync('redis-server', ['--version']).status === 0;

export const redisTest = testIf(hasRedis, 'redis-server');
