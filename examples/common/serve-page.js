// Serves an example's page beside GraphQL. It is bundled in memory at start-up, so there is nothing to build.
import { readFile } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

/** The page's three files lie beside the module at `base`. */
export async function servePage(app, base) {
  const pathOf = (name) => fileURLToPath(new URL(name, base));
  const bundle = async (name) =>
    (await build({ entryPoints: [pathOf(name)], bundle: true, format: 'esm', write: false })).outputFiles[0]
      .contents;
  const files = [
    ['/', 'text/html', await readFile(pathOf('page.html'))],
    ['/page.css', 'text/css', await bundle('page.css')],
    ['/page.js', 'text/javascript', await bundle('page.js')],
  ];
  for (const [path, type, body] of files) app.get(path, (res) => send(res, type, body));
}

export function send(res, type, body) {
  res.cork(() => {
    res.writeHeader('Content-Type', `${type}; charset=utf-8`);
    res.writeHeader('Cache-Control', 'no-store');
    res.end(body);
  });
}
