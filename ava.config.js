import { availableParallelism } from 'node:os';
import { buildTests, TEST_BUILD } from './scripts/tests/build.js';

await buildTests();

export default {
  files: ['test/**/*.test.ts'],
  typescript: { compile: false, extensions: ['ts'], rewritePaths: { 'test/': `${TEST_BUILD}/test/` } },
  nodeArguments: ['--expose-gc'],
  // uWebSockets.js keeps native state for each process.
  workerThreads: false,
  // Most files wait for sockets and timers more than they work.
  concurrency: availableParallelism() + 1,
  timeout: '2m',
};
