import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';

/** A host that knows only `server.fetch` and `server.attach`, so that real clients can reach those. */
export async function hostByFetch(server, { path = '/graphql', tls = undefined }) {
  async function bridge(req, res) {
    const url = new URL(req.url, `http://${req.headers.host}`);
    if (![path, '/health'].some((known) => known.replace(/\/$/, '') === url.pathname.replace(/\/$/, '')))
      return res.writeHead(404).end();
    const leaving = new AbortController();
    res.on('close', () => res.writableFinished || leaving.abort());
    const body = ['GET', 'HEAD'].includes(req.method) ? null : Readable.toWeb(req);
    const init = { method: req.method, headers: req.headers, body, duplex: 'half', signal: leaving.signal };
    const response = await server.fetch(new Request(url, init));
    res.writeHead(response.status, [...response.headers].flat());
    await pipeline(response.body ?? [], res);
  }
  const options = { maxHeaderSize: 32 * 1024 };
  const host = tls
    ? https.createServer({
        ...options,
        ...tls,
        key: readFileSync(tls.keyFile),
        cert: readFileSync(tls.certFile),
      })
    : http.createServer(options);
  host.on('request', (req, res) => bridge(req, res).catch(() => res.destroy()));
  server.attach(host);
  await once(host.listen(0, '127.0.0.1'), 'listening');
  const { port } = host.address();
  const close = () => host.close().closeAllConnections();
  return { url: `${tls ? 'https' : 'http'}://127.0.0.1:${port}${path}`, port, close };
}
