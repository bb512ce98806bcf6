// Strips the types from the source and the tests, once for all test files. Each test file runs in a process of its
// own, and loading the server's hundreds of modules would take longer than most files' tests. So those modules are
// bundled into one file, and each is replaced by a stub that takes its exports from the bundle.
import { existsSync } from 'node:fs';
import { readdir, readFile, symlink, writeFile } from 'node:fs/promises';
import { dirname, join, posix, relative, resolve, sep } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { build } from 'esbuild';

export const TEST_BUILD = '.build';
export const SUITE_RUNNER = new URL('suite-runner.js', import.meta.url).href;

const BUNDLE = 'server.js';
/** Dependencies with many files, whose classes and state no test has to share with the server. */
const BUNDLED_PACKAGES = /^(@graphql-tools\/|@whatwg-node\/|cross-inspect|jose|lru-cache|tslib)/;

export const root = fileURLToPath(new URL('../..', import.meta.url));
export const outdir = join(root, TEST_BUILD);
const common = {
  absWorkingDir: root,
  platform: 'node',
  target: 'node20',
  format: 'esm',
  sourcemap: true,
  sourcesContent: false,
  metafile: true,
};

/**
 * `import.meta.url` still names the source, for the files beside it. `import.meta.resolve` finds built ones.
 * Tests reach AVA through the suite runner.
 */
const rewrites = {
  name: 'rewrites',
  setup(bundler) {
    bundler.onLoad({ filter: /\.[jt]s$/ }, async ({ path }) => {
      if (path.includes('node_modules')) return undefined;
      const source = await readFile(path, 'utf8');
      const contents = source
        .replaceAll('import.meta.url', JSON.stringify(pathToFileURL(path)))
        .replaceAll("from 'ava'", `from '${SUITE_RUNNER}'`);
      return { loader: 'ts', contents };
    });
  },
};

/** Leaves most packages out of the bundle, and the server's own files that it loads on demand. */
const externals = {
  name: 'externals',
  setup(bundler) {
    bundler.onResolve({ filter: /./ }, ({ path, kind, resolveDir }) => {
      if (!path.startsWith('.')) return BUNDLED_PACKAGES.test(path) ? undefined : { path, external: true };
      if (resolveDir.includes('node_modules') || isStaticImport({ path, kind })) return undefined;
      return { path: `./${fromRoot(resolve(resolveDir, path))}`, external: true };
    });
  },
};

export async function buildTests() {
  const files = (await Promise.all(['lib', 'protocol', 'test'].map(filesIn))).flat();
  const fileByFile = { ...common, outbase: root, outdir };
  const { metafile } = await build({
    ...fileByFile,
    entryPoints: files.filter((file) => /(?<!\.d)\.[jt]s$/.test(file)),
    plugins: [rewrites],
  });
  await build({
    ...fileByFile,
    entryPoints: files.filter((file) => file.endsWith('.cts')),
    format: 'cjs',
    outExtension: { '.js': '.cjs' },
  });
  await bundleServer(serverModules(metafile.outputs));
  for (const folder of ['loadtest', 'scripts']) {
    const link = join(outdir, folder);
    if (!existsSync(link)) await symlink(join('..', folder), link, 'junction');
  }
}

/** The modules that `lib/index.ts` loads at once, each with the names that it exports. */
function serverModules(outputs) {
  const paths = new Set(['lib/index.js']);
  const modules = [];
  for (const path of paths) {
    const { imports, exports } = outputs[`${TEST_BUILD}/${path}`];
    for (const imported of imports.filter(isStaticImport))
      paths.add(posix.join(posix.dirname(path), imported.path));
    modules.push({ path, exports });
  }
  return modules;
}

async function bundleServer(modules) {
  const entry = [];
  for (const [index, { path, exports }] of modules.entries()) {
    const toBundle = exports.map((name) => `${name} as ${name}$${index}`);
    const fromBundle = exports.map((name) => `${name}$${index} as ${name}`);
    const bundlePath = posix.relative(dirname(path), BUNDLE);
    entry.push(`export { ${toBundle} } from './${path}';`);
    await writeFile(join(outdir, path), `export { ${fromBundle} } from '${bundlePath}';\n`);
  }
  await build({
    ...common,
    stdin: { contents: entry.join('\n'), resolveDir: root },
    outfile: join(outdir, BUNDLE),
    bundle: true,
    plugins: [externals, rewrites],
  });
}

function isStaticImport({ path, kind }) {
  return kind === 'import-statement' && /^\..*\.js$/.test(path);
}

function fromRoot(path) {
  return relative(root, path).replaceAll(sep, '/');
}

async function filesIn(folder) {
  return (await readdir(join(root, folder), { recursive: true })).map((file) => join(root, folder, file));
}
