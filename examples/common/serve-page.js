// Serves an example's page beside GraphQL. It is bundled in memory at start-up, so there is nothing to build.
import { readFile } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

const BUILD_OPTIONS = {
  bundle: true,
  format: 'esm',
  jsx: 'automatic',
  define: { 'process.env.NODE_ENV': '"production"' },
  write: false,
};

/** Gives a `fallback` for the page whose three files lie beside the module at `base`. */
export async function servePage(base) {
  const pathOf = (name) => fileURLToPath(new URL(name, base));
  const bundle = async (name) =>
    (await build({ ...BUILD_OPTIONS, entryPoints: [pathOf(name)] })).outputFiles[0].contents;
  const files = [
    ['/', 'text/html', await readFile(pathOf('page.html'))],
    ['/page.css', 'text/css', await bundle('page.css')],
    ['/page.js', 'text/javascript', await bundle('page.js')],
  ];
  return (request) => {
    const { pathname } = new URL(request.url);
    const [, type, body] = files.find(([path]) => path === pathname) ?? [];
    return body ? respond(type, body) : new Response('Not found', { status: 404 });
  };
}

export function respond(type, body) {
  return new Response(body, {
    headers: { 'Content-Type': `${type}; charset=utf-8`, 'Cache-Control': 'no-store' },
  });
}
