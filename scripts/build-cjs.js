// Writes dist/cjs, for loaders that cannot `require` an ES module, such as Jest's. Node.js and bundlers never use
// it: the "module-sync" and "module" conditions give them the one ES build, so that no process has two copies.
import { copyFile, readdir, readFile, writeFile } from 'node:fs/promises';
import { dirname, join, posix, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

const dist = fileURLToPath(new URL('../dist', import.meta.url));
const outdir = join(dist, 'cjs');
const common = { format: 'cjs', platform: 'node', bundle: true, logLevel: 'warning' };

/** Each file stays a file, so that the entry points share their state. */
const fileByFile = {
  name: 'file-by-file',
  setup(bundler) {
    bundler.onResolve({ filter: /./ }, ({ path, kind, importer }) => {
      if (kind === 'entry-point') return undefined;
      const depth = importer.split(sep).length - join(dist, 'file').split(sep).length;
      return { path: path === 'jose' ? posix.join('../'.repeat(depth), 'jose.js') : path, external: true };
    });
  },
};

async function builtFiles(pattern) {
  const folders = ['lib', 'protocol'].map(async (folder) =>
    (await readdir(join(dist, folder), { recursive: true })).map((file) => join(folder, file)),
  );
  return (await Promise.all(folders)).flat().filter((file) => pattern.test(file));
}

await build({
  ...common,
  entryPoints: (await builtFiles(/\.js$/)).map((file) => join(dist, file)),
  outbase: dist,
  outdir,
  plugins: [fileByFile],
  define: { 'import.meta.url': 'undefined' },
  supported: { 'dynamic-import': false },
});
for (const file of await builtFiles(/\.(cjs|d\.c?ts)$/)) await copyFile(join(dist, file), join(outdir, file));
await writeFile(join(outdir, 'package.json'), '{ "type": "commonjs" }\n');

// The one dependency that has no CommonJS build of its own.
const jose = dirname(fileURLToPath(import.meta.resolve('jose/package.json')));
await build({
  ...common,
  stdin: { contents: "export * from 'jose';", resolveDir: dist },
  outfile: join(outdir, 'jose.js'),
  banner: { js: `/*! jose\n\n${await readFile(join(jose, 'LICENSE.md'), 'utf8')}*/` },
});
