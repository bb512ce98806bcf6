export default {
  files: ['test/**/*.test.ts'],
  extensions: { ts: 'module' },
  nodeArguments: ['--import=tsx', '--expose-gc'],
  // uWebSockets.js keeps native state for each process.
  workerThreads: false,
  timeout: '2m',
};
