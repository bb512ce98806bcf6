// Routes beside GraphQL, on the uWebSockets.js app that `server.app` gives.
import { readFile } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { SignJWT } from 'jose';

const pathOf = (name) => fileURLToPath(new URL(name, import.meta.url));

export async function servePage(app) {
  const bundle = await build({ entryPoints: [pathOf('page.js')], bundle: true, format: 'esm', write: false });
  const files = [
    ['/', 'text/html', await readFile(pathOf('page.html'))],
    ['/page.css', 'text/css', await readFile(pathOf('page.css'))],
    ['/page.js', 'text/javascript', bundle.outputFiles[0].contents],
  ];
  for (const [path, type, body] of files) app.get(path, (res) => send(res, type, body));
}

/** DEMO ONLY: it gives anyone a token for any name. Real tokens come from your identity provider. */
export function serveDemoTokens(app, secret) {
  app.get('/demo/token', async (res, req) => {
    // The request is valid only until the first await, and the response only until the client leaves.
    const query = new URLSearchParams(req.getQuery());
    let hasLeft = false;
    res.onAborted(() => (hasLeft = true));

    const token = await new SignJWT({ roles: [query.get('role') ?? 'member'] })
      .setProtectedHeader({ alg: 'HS256' })
      .setSubject(query.get('name')?.trim().slice(0, 24) || 'guest')
      .setExpirationTime('15m')
      .sign(Buffer.from(secret));
    if (!hasLeft) send(res, 'text/plain', token);
  });
}

function send(res, type, body) {
  res.cork(() => {
    res.writeHeader('Content-Type', `${type}; charset=utf-8`);
    res.writeHeader('Cache-Control', 'no-store');
    res.end(body);
  });
}
