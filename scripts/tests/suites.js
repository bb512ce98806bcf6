// Sorts the test files into suites, each of which AVA runs in one process.
import { mkdir, readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { join, sep } from 'node:path';
import { outdir, root, SUITE_RUNNER } from './build.js';

/** Left to `npm run test:all`: browsers, the docs' programs, clusters, the longest searches, and tests that fill a heap or a Redis. */
const SLOW = [
  /\.slow$/,
  /^(browser|examples)\//,
  /^docs\/(programs|readme|recipes|types)$/,
  /^(engine|legacy|upload)\/docs$/,
  /^redis\/storage$/,
  /^document\/(small-heap|document-cache|limits)$/,
  /^(execution|incremental)\/oracle$/,
  /^auth\/(table|schema-secrecy)$/,
  /^live\/(model|per-viewer-oracle)$/,
  /^incremental\/bounds$/,
  /^realtime\/(crowd|memory|bounds|property|state-property|isolation)$/,
];

/** A file gets a process to itself if it has AVA's hooks, weighs the heap, sets a global, or says that it needs one. */
const NEEDS_OWN_PROCESS = /test\.(before|after)|heapUsed|memoryUsage|setGlobal|needs a process to itself/;

export async function writeSuites() {
  const suites = new Map();
  for (const file of await testFiles()) {
    const isSlow = SLOW.some((pattern) => pattern.test(file));
    const source = await readFile(join(root, 'test', `${file}.test.ts`), 'utf8');
    const name = isSlow || NEEDS_OWN_PROCESS.test(source) ? file.replaceAll('/', '.') : file.split('/')[0];
    const path = join(isSlow ? 'slow' : 'quick', `${name}.js`);
    suites.set(path, [...(suites.get(path) ?? []), file]);
  }
  const directory = join(outdir, 'suites');
  await rm(directory, { recursive: true, force: true });
  for (const tier of ['quick', 'slow']) await mkdir(join(directory, tier), { recursive: true });
  for (const [path, files] of suites) await writeFile(join(directory, path), suiteSource(files));
}

function suiteSource(files) {
  const built = (file) => `'../../test/${file}.test.js'`;
  if (files.length === 1) return `import ${built(files[0])};\n`;
  const loaders = files.map((file) => `  '${file.split('/').pop()}': () => import(${built(file)}),\n`);
  return `import { runSuite } from '${SUITE_RUNNER}';\nawait runSuite({\n${loaders.join('')}});\n`;
}

/** Each as `folder/name`. */
async function testFiles() {
  const paths = await readdir(join(root, 'test'), { recursive: true });
  return paths
    .filter((path) => path.endsWith('.test.ts'))
    .map((path) => path.replace(/\.test\.ts$/, '').replaceAll(sep, '/'))
    .sort();
}
