import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { request } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { gate, serve, until } from '../support/server.js';

export const MIB = 1024 * 1024;
export const PREFLIGHT = { 'graphql-preflight': '1' };
export const BOUNDARY = 'b0undary';
export const FORM_HEADERS = { ...PREFLIGHT, 'content-type': `multipart/form-data; boundary=${BOUNDARY}` };
export const ONE = 'mutation ($file: Upload!) { one(file: $file) { name type size hash } }';
export const MANY = 'mutation ($files: [Upload!]!) { many(files: $files) { name type size hash } }';
export const HELD = 'mutation ($file: Upload!) { held(file: $file) { hash } }';

export const typeDefs = `
  scalar Upload
  type Seen { name: String! type: String! size: Int! hash: String! }
  input Post { title: String = "none" cover: Upload }
  type Query { hello: String }
  type Mutation {
    one(file: Upload!): Seen
    many(files: [Upload!]!): [Seen!]
    post(input: Post!): Seen
    held(file: Upload!): Seen
  }`;

export const hashOf = (bytes) => createHash('sha256').update(bytes).digest('hex');

export async function describe(file) {
  if (!(file instanceof File)) throw new TypeError('Not a File.');
  const { name, type, size } = file;
  return { name, type, size, hash: hashOf(Buffer.from(await file.arrayBuffer())) };
}

export function scratch(t) {
  const directory = mkdtempSync(join(tmpdir(), 'molinillo-test-'));
  t.teardown(() => rmSync(directory, { recursive: true, force: true }));
  return directory;
}

/** A server with a directory of its own. `held` waits at `hold` before it reads, and `read` lists all that was read. */
export async function start(t, { uploads = {}, ...options } = {}) {
  const directory = scratch(t);
  const hold = gate();
  const read = [];
  const see = async (file) => {
    const seen = await describe(file);
    read.push(seen);
    return seen;
  };
  const Mutation = {
    one: (_, { file }) => see(file),
    many: (_, { files }) => files.map(see),
    post: (_, { input }) => see(input.cover),
    held: (_, { file }) => hold.wait().then(() => see(file)),
  };
  const resolvers = { Mutation };
  const served = await serve(t, { typeDefs, resolvers, uploads: { directory, ...uploads }, ...options });
  const stored = () => readdirSync(directory);
  return { ...served, directory, hold, read, stored, emptied: () => until(() => stored().length === 0) };
}

/** The fields of a form for one file. */
export function fieldsFor(content, query = ONE, filename = 'a.bin') {
  return [
    ['operations', { query, variables: { file: null } }],
    ['map', { 0: ['variables.file'] }],
    ['0', content, filename],
  ];
}

/** A form's bytes, from `[name, content, filename?]`. Content that is neither text nor bytes is written as JSON. */
export function encode(fields) {
  const parts = fields.flatMap(([name, content, filename]) => [
    `--${BOUNDARY}\r\nContent-Disposition: form-data; name="${name}"`,
    filename === undefined ? '\r\n\r\n' : `; filename="${filename}"\r\nContent-Type: image/png\r\n\r\n`,
    typeof content === 'string' || content instanceof Uint8Array ? content : JSON.stringify(content),
    '\r\n',
  ]);
  return Buffer.concat([...parts, `--${BOUNDARY}--\r\n`].map((part) => Buffer.from(part)));
}

/** A request whose body the test writes. */
export function begin(t, url, headers = {}, options = {}) {
  const all = Object.entries({ connection: 'keep-alive', ...FORM_HEADERS, ...headers });
  const outgoing = request(url, {
    method: 'POST',
    headers: Object.fromEntries(all.filter(([, value]) => value !== undefined)),
    agent: false,
    ...options,
  });
  const answer = once(outgoing, 'response').then(async ([response]) => {
    const body = await json(response);
    const [error] = body.errors ?? [];
    return { status: response.statusCode, body, message: error?.message, code: error?.extensions?.code };
  });
  answer.catch(() => {});
  outgoing.on('error', () => {});
  t.teardown(() => outgoing.destroy());
  return { outgoing, answer };
}

export function upload(t, url, form, headers = {}, options = {}) {
  const { outgoing, answer } = begin(t, url, headers, options);
  outgoing.end(Buffer.isBuffer(form) ? form : encode(form));
  return answer;
}
