import type { HeaderList, RequestHead } from '../port.js';

const HOST = /^(\[[\da-f:.]+\]|[\w.~-]+)(:\d*)?$/i;
/** The engine writes these headers itself. */
const ENGINE_HEADERS = new Set(['connection', 'content-length', 'date', 'keep-alive', 'transfer-encoding']);

/** Throws for what the Fetch API cannot express, such as a TRACE. */
export function toRequest(
  { method, path, search, headers }: RequestHead,
  scheme: string,
  body: Uint8Array | undefined,
  signal: AbortSignal,
): Request {
  const host = headers.host ?? 'localhost';
  // Any other character could move the border between the host and the path.
  if (!HOST.test(host) || !path.startsWith('/'))
    throw new TypeError('The Host header or the path is malformed.');
  return new Request(`${scheme}://${host}${path}${search && '?'}${search}`, {
    method,
    headers: Object.entries(headers).map(([name, value]) => [name, asBytes(value!)]),
    body: body?.length ? body : null,
    signal,
  });
}

/** `Headers` holds bytes, and uWebSockets.js has decoded them as UTF-8. */
function asBytes(value: string): string {
  return /[^\0-\xff]/.test(value) ? Buffer.from(value).toString('latin1') : value;
}

/** An answer to HEAD keeps the length that a GET would have. */
export function headersOf({ headers }: Response, method: string): HeaderList {
  const list = [...headers].filter(
    ([name]) => !ENGINE_HEADERS.has(name) || (name === 'content-length' && method === 'HEAD'),
  );
  // `Headers` lets control characters through, which HTTP does not.
  const broken = list.find(([, value]) => /[^\t\x20-\x7e\x80-\xff]/.test(value));
  if (broken) throw new TypeError(`The header "${broken[0]}" holds a control character.`);
  return list;
}
