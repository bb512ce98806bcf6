// Strips the types from the source and the tests, once for all test files. A loader in each of their processes
// would take a third of the suite's time.
import { existsSync } from 'node:fs';
import { readdir, readFile, symlink } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { build } from 'esbuild';

export const TEST_BUILD = '.build';

const root = fileURLToPath(new URL('..', import.meta.url));
const outdir = join(root, TEST_BUILD);

/** `import.meta.url` still names the source, for the files beside it. `import.meta.resolve` finds built ones. */
const sourceUrls = {
  name: 'source-urls',
  setup(bundler) {
    bundler.onLoad({ filter: /\.[jt]s$/ }, async ({ path }) => ({
      loader: 'ts',
      contents: (await readFile(path, 'utf8')).replaceAll(
        'import.meta.url',
        JSON.stringify(pathToFileURL(path)),
      ),
    }));
  },
};

async function sourcesIn(folder) {
  return (await readdir(join(root, folder), { recursive: true })).map((file) => join(root, folder, file));
}

export async function buildTests() {
  const files = (await Promise.all(['lib', 'protocol', 'test'].map(sourcesIn))).flat();
  const common = {
    outbase: root,
    outdir,
    platform: 'node',
    target: 'node20',
    sourcemap: true,
    sourcesContent: false,
  };
  await build({
    ...common,
    entryPoints: files.filter((file) => /(?<!\.d)\.[jt]s$/.test(file)),
    plugins: [sourceUrls],
  });
  await build({
    ...common,
    entryPoints: files.filter((file) => file.endsWith('.cts')),
    format: 'cjs',
    outExtension: { '.js': '.cjs' },
  });
  for (const folder of ['loadtest', 'scripts'])
    if (!existsSync(join(outdir, folder)))
      await symlink(join('..', folder), join(outdir, folder), 'junction');
}
