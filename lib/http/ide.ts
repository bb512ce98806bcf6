import { readFile } from 'node:fs/promises';
import { builtFile } from '../support/installation.js';

interface StaticFile {
  readonly headers: Readonly<Record<string, string>>;
  readonly body: Uint8Array;
}

const ASSET_TYPES = new Map([
  ['graphiql.js', 'text/javascript'],
  ['graphiql.css', 'text/css'],
  ['licenses.txt', 'text/plain'],
]);

const CONTENT_SECURITY_POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  'img-src data:',
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
].join('; ');

// URLs that are only a query keep the page's path, whatever prefix a proxy has put before it.
const PAGE: StaticFile = {
  headers: { ...headersFor('text/html'), 'content-security-policy': CONTENT_SECURITY_POLICY },
  body: new TextEncoder().encode(`<!doctype html>
<html lang="en">
  <head>
    <meta charset="utf-8" />
    <meta name="viewport" content="width=device-width, initial-scale=1" />
    <title>GraphiQL</title>
    <link rel="icon" href="data:," />
    <link rel="license" href="?ide=licenses.txt" />
    <link rel="stylesheet" href="?ide=graphiql.css" />
    <script defer src="?ide=graphiql.js"></script>
  </head>
  <body>
    <div id="graphiql"></div>
  </body>
</html>
`),
};

const assets = new Map<string, Promise<StaticFile>>();

/**
 * GraphiQL's page when there is no name, or the asset that the page asks for as `?ide=<name>`.
 * An unknown name gives undefined. It rejects if the assets were never built.
 */
export async function ideFile(name: string | undefined): Promise<StaticFile | undefined> {
  if (name === undefined) return PAGE;
  const type = ASSET_TYPES.get(name);
  if (!type) return undefined;
  if (!assets.has(name)) assets.set(name, readAsset(name, type));
  return assets.get(name);
}

async function readAsset(name: string, type: string): Promise<StaticFile> {
  const url = builtFile(`ide/${name}`);
  const body = await readFile(url).catch((cause: unknown) => {
    assets.delete(name);
    throw new Error(
      `GraphiQL's ${name} could not be read. Beside a bundle, put a copy of molinillo's dist/ide. ` +
        'In a checkout, run "npm run build".',
      { cause },
    );
  });
  return { headers: headersFor(type), body };
}

function headersFor(type: string): Record<string, string> {
  return {
    'content-type': `${type}; charset=utf-8`,
    // The names stay the same from one release to the next.
    'cache-control': 'no-cache',
    'x-content-type-options': 'nosniff',
  };
}
