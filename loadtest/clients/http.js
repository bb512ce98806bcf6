import { Connection, HOST } from './connection.js';

export function encodePost(port, body) {
  return Buffer.from(
    `POST /graphql HTTP/1.1\r\nHost: ${HOST}:${port}\r\n` +
      'Accept: application/graphql-response+json, application/json\r\nContent-Type: application/json\r\n' +
      `Content-Length: ${Buffer.byteLength(body)}\r\n\r\n${body}`,
  );
}

/** The head of a response, or nothing until all of it has come. */
export function readHead(bytes) {
  const end = bytes.indexOf('\r\n\r\n');
  if (end < 0) return undefined;
  const text = bytes.toString('latin1', 0, end);
  return { text, status: Number(text.slice(9, 12)), length: end + 4 };
}

function readSized(bytes, start, length) {
  const end = start + length;
  return end <= bytes.length ? { body: bytes.subarray(start, end), end } : undefined;
}

function readChunked(bytes, start) {
  const chunks = [];
  for (let at = start; ;) {
    const lineEnd = bytes.indexOf('\r\n', at);
    if (lineEnd < 0) return undefined;
    const size = parseInt(bytes.toString('latin1', at, lineEnd), 16);
    if (Number.isNaN(size)) throw new Error('A chunk has no size');
    at = lineEnd + size + 4;
    if (at > bytes.length) return undefined;
    if (size === 0) return { body: Buffer.concat(chunks), end: at };
    chunks.push(bytes.subarray(lineEnd + 2, at - 2));
  }
}

/** A keep-alive connection that carries one request at a time. */
export class HttpClient extends Connection {
  /** `(status, body)`. The body is valid only during the call. */
  onResponse;

  parse(bytes) {
    const head = readHead(bytes);
    if (!head) return 0;
    const length = /^content-length: *(\d+)/im.exec(head.text)?.[1];
    const content = length ? readSized(bytes, head.length, Number(length)) : readChunked(bytes, head.length);
    if (!content) return 0;
    this.onResponse(head.status, content.body);
    return content.end;
  }
}
