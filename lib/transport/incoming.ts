import type { HttpRequest, HttpResponse } from 'uWebSockets.js';
import type { RequestHeaders } from '../api/context.js';

// A request of uWebSockets.js is valid only during its handler, so what is needed later is copied here.

export function readHeaders(req: HttpRequest): RequestHeaders {
  const headers: Record<string, string> = {};
  req.forEach((name, value) => {
    const earlier = headers[name];
    headers[name] =
      typeof earlier === 'string' ? `${earlier}${name === 'cookie' ? '; ' : ', '}${value}` : value;
  });
  return headers;
}

export function readSearch(req: HttpRequest): string {
  return (req.getQuery() as string | undefined) ?? '';
}

export function joinUrl(path: string, search: string): string {
  return search === '' ? path : `${path}?${search}`;
}

/** As Node.js would print it, but with an IPv4 address that came over IPv6 in its plain form. */
export function readRemoteAddress(res: HttpResponse): string {
  const bytes = Buffer.from(res.getRemoteAddress());
  const mapped = bytes.length === 16 && bytes.readBigUInt64BE(0) === 0n && bytes.readUInt32BE(8) === 0xffff;
  if (bytes.length !== 16 || mapped) return bytes.subarray(-4).join('.');
  return new URL(`http://[${bytes.toString('hex').replace(/.{4}(?!$)/g, '$&:')}]`).hostname.slice(1, -1);
}
