// What `npm test` and `npm run test:all` run: the same tests as ava.config.js, several files to a process.
import byFile from './ava.config.js';
import { TEST_BUILD } from './scripts/tests/build.js';
import { writeSuites } from './scripts/tests/suites.js';

await writeSuites();

const { nodeArguments, workerThreads, concurrency, timeout } = byFile;

export default { files: [`${TEST_BUILD}/suites/*/*.js`], nodeArguments, workerThreads, concurrency, timeout };
