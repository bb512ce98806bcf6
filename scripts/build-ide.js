// Bundles GraphiQL into dist/ide, so that the package serves it with no CDN and no runtime dependency.
import { mkdir, readdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build, transform } from 'esbuild';

const root = fileURLToPath(new URL('..', import.meta.url));
const outdir = join(root, 'dist/ide');

const pageStyle = `
body { margin: 0 }
#graphiql { height: 100dvh }
.graphiql-container, .graphiql-dialog, .graphiql-dialog-overlay, .graphiql-tooltip,
.CodeMirror-info, .CodeMirror-lint-tooltip, [data-radix-popper-content-wrapper] {
  --font-family: system-ui, sans-serif;
  --font-family-mono: ui-monospace, Menlo, Consolas, monospace;
}
`;

/** Dialogs lock the page's scrolling with an inline style, which the page's policy forbids and does not need. */
const withoutInlineStyles = {
  name: 'without-inline-styles',
  setup(bundler) {
    bundler.onLoad({ filter: /node_modules[\\/]react-style-singleton[\\/]/ }, () => ({
      contents: 'export const styleSingleton = () => () => null;',
    }));
  },
};

async function bundleScript() {
  const { outputFiles, metafile } = await build({
    entryPoints: ['scripts/ide/page.js'],
    absWorkingDir: root,
    bundle: true,
    minify: true,
    target: 'es2022',
    legalComments: 'none',
    banner: { js: '/*! Third-party licences: ?ide=licenses.txt */' },
    plugins: [withoutInlineStyles],
    metafile: true,
    write: false,
  });
  const [{ inputs }] = Object.values(metafile.outputs);
  return { script: outputFiles[0].contents, inputs: Object.keys(inputs) };
}

async function bundleStyle() {
  const css = await readFile(new URL(import.meta.resolve('graphiql/style.css')), 'utf8');
  // The embedded fonts are nine tenths of the file.
  const withoutFonts = css.replace(/@font-face\s*\{[^}]*\}/g, '');
  return (await transform(withoutFonts + pageStyle, { loader: 'css', minify: true })).code;
}

async function licenceNotices(inputs) {
  const packages = new Set(inputs.map((path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0]));
  packages.delete(undefined);
  const notices = await Promise.all([...packages].sort().map((path) => licenceNotice(join(root, path))));
  return notices.join(`\n\n${'-'.repeat(80)}\n\n`) + '\n';
}

async function licenceNotice(directory) {
  const manifest = JSON.parse(await readFile(join(directory, 'package.json'), 'utf8'));
  const { name, version, license, author, repository } = manifest;
  const file = (await readdir(directory)).find((entry) => /^licen[cs]e/i.test(entry));
  if (!file && !license) throw new Error(`${name} states no licence, so it cannot be bundled.`);
  const text = file
    ? await readFile(join(directory, file), 'utf8')
    : `By ${author?.name ?? author ?? 'its contributors'}. The package has no licence file; see ${repository?.url ?? repository}.`;
  return `${name} ${version} (${license ?? 'see below'})\n\n${text.trim()}`;
}

const [{ script, inputs }, style] = await Promise.all([bundleScript(), bundleStyle()]);
await mkdir(outdir, { recursive: true });
await writeFile(join(outdir, 'graphiql.js'), script);
await writeFile(join(outdir, 'graphiql.css'), style);
await writeFile(join(outdir, 'licenses.txt'), await licenceNotices(inputs));
