import type { IncomingMessage } from 'node:http';
import type { RequestHeaders } from '../../api/context.js';
import type { RequestHead } from '../port.js';

/** Express takes the path that it has mounted a handler at out of `url`. */
export function targetOf(req: IncomingMessage & { originalUrl?: string }): { path: string; search: string } {
  const url = req.originalUrl ?? req.url!;
  // Some proxies send the whole URL.
  const target = url.startsWith('/') ? url : url.replace(/^https?:\/\/[^/?]*\/?/i, '/');
  const mark = target.indexOf('?');
  return mark === -1
    ? { path: target, search: '' }
    : { path: target.slice(0, mark), search: target.slice(mark + 1) };
}

export function headersOf({ headers }: IncomingMessage): RequestHeaders {
  // This is the only header that Node.js gives as an array.
  const cookies = headers['set-cookie'];
  return (cookies ? { ...headers, 'set-cookie': String(cookies) } : headers) as RequestHeaders;
}

/** The peer's address. An IPv4 address that came over IPv6 is given in its plain form. */
export function addressOf({ socket }: IncomingMessage): string {
  return (socket?.remoteAddress ?? '').replace(/^::ffff:(?=\d+\.)/, '');
}

export function headOf(req: IncomingMessage): RequestHead {
  return { method: req.method!, ...targetOf(req), headers: headersOf(req), remoteAddress: addressOf(req) };
}
