import type { RequestHeaders } from '../../api/context.js';
import type { RequestHead } from '../port.js';
import type { UwsRequest, UwsResponse } from './binding.js';

/** A request is valid only during its handler, which returns before any of the body comes. So its head is copied. */
export function readUpgrade(res: UwsResponse, req: UwsRequest): RequestHead {
  const [path, search] = [req.getUrl(), req.getQuery() ?? ''];
  return { method: 'GET', path, search, headers: readHeaders(req), remoteAddress: readRemoteAddress(res) };
}

export function readHeaders(req: UwsRequest): RequestHeaders {
  const headers: Record<string, string> = {};
  req.forEach((name, value) => {
    // A store under a literal name is several times cheaper than one under a name that has just been read.
    if (name === 'host') headers.host = joinValues(headers.host, value);
    else if (name === 'accept') headers.accept = joinValues(headers.accept, value);
    else if (name === 'content-type') headers['content-type'] = joinValues(headers['content-type'], value);
    else if (name === 'content-length')
      headers['content-length'] = joinValues(headers['content-length'], value);
    else if (name === 'authorization') headers.authorization = joinValues(headers.authorization, value);
    else if (name === 'user-agent') headers['user-agent'] = joinValues(headers['user-agent'], value);
    else headers[name] = joinValues(headers[name], value, name === 'cookie' ? '; ' : ', ');
  });
  return headers;
}

function joinValues(earlier: unknown, value: string, separator = ', '): string {
  return typeof earlier === 'string' ? earlier + separator + value : value;
}

/** The peer's address as Node.js prints it. An IPv4 address that came over IPv6 is given in its plain form. */
export function readRemoteAddress(res: UwsResponse): string {
  const bytes = new Uint8Array(res.getRemoteAddress());
  const at = bytes.length - 4;
  if (at < 0) return '';
  const isV4 = at === 0 || bytes.every((byte, i) => i >= at || byte === (i < 10 ? 0 : 0xff));
  if (isV4) return `${bytes[at]}.${bytes[at + 1]}.${bytes[at + 2]}.${bytes[at + 3]}`;
  const groups = Buffer.from(bytes)
    .toString('hex')
    .replace(/.{4}(?!$)/g, '$&:');
  return new URL(`http://[${groups}]`).hostname.slice(1, -1);
}
