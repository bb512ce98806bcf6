import { once } from 'node:events';
import { request } from 'node:http';
import { connect } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { GraphQLError } from 'graphql';
import { createPubSub } from '../../lib/index.js';
import { gate, serve, until } from '../support/server.js';

export const GRAPHQL = 'application/graphql-response+json';
export const PLAIN = 'application/json';
export const MSGPACK = 'application/msgpack';
export const MULTIPART = 'multipart/mixed';
export const APOLLO = 'multipart/mixed;subscriptionSpec="1.0", application/json';
export const SSE = 'text/event-stream';

const typeDefs = `
  type Query {
    hello: String
    echo(text: String): String
    big(size: Int!): String
    held: String
    holes: [String]
    nothing: String
    broken: String!
    me: String
    secret: String @authorize(roles: ["admin"], apply: VALIDATION)
  }
  type Mutation { add(text: String!): [String!]! }
  type Subscription {
    count(to: Int!, thenThrow: Boolean): Int
    said: String
    flood(size: Int!): String
  }`;

/** A server with something of each kind. `held` waits at `hold`, and `seen` tells what the resolvers did. */
export async function start(t, { history = undefined, ...options } = {}) {
  const pubsub = createPubSub({ history });
  const hold = gate();
  const seen = { added: [], signals: [], pulled: 0, returned: 0 };
  const resolvers = {
    Query: {
      hello: () => 'world',
      echo: (_, { text }) => text,
      big: (_, { size }) => filler(size),
      held: (_, __, { signal }) => (seen.signals.push(signal), hold.wait()),
      holes: () => ['a', null],
      broken: () => Promise.reject(new GraphQLError('Broken.')),
      me: (_, __, { user }) => user?.id,
    },
    Mutation: { add: (_, { text }) => (seen.added.push(text), [...seen.added]) },
    Subscription: {
      count: {
        async *subscribe(_, { to, thenThrow }) {
          for (let count = 1; count <= to; count++) yield { count };
          if (thenThrow) throw new GraphQLError('The source broke.');
        },
      },
      said: { subscribe: () => pubsub.subscribe('said'), resolve: (text) => text },
      flood: {
        async *subscribe(_, { size }) {
          try {
            for (;;) yield { flood: String(++seen.pulled).padEnd(size) };
          } finally {
            seen.returned++;
          }
        },
      },
    },
  };
  const served = await serve(t, { typeDefs, resolvers, pubsub, ...options });
  return {
    ...served,
    hold,
    seen,
    say: (text) => pubsub.publish('said', text),
    subscribers: (count) => until(() => served.server.stats().subscriptions === count),
  };
}

/** Text in which a piece that is lost, repeated or moved shows. */
export function filler(size) {
  return Buffer.alloc(size, 'abcdefghijklmnopqrstuvwxyz0123456789-').toString();
}

/** Takes each token as a user's id, and as that user's one role. */
export function authenticate(token) {
  if (token === 'bad') throw new Error('Not a token.');
  return { id: token, roles: [token], claims: {} };
}

/**
 * The unread response to a request that, unlike fetch's, has only the given headers and a connection of its own.
 * A string is a query, and bytes are sent as they are. Without a body it is a GET.
 */
export async function open(url, body = undefined, headers = {}, options = {}) {
  const outgoing = request(url, {
    method: body === undefined ? 'GET' : 'POST',
    headers: body === undefined ? headers : { 'content-type': PLAIN, ...headers },
    agent: false,
    ...options,
  });
  outgoing.end(
    body instanceof Uint8Array ? body : JSON.stringify(typeof body === 'string' ? { query: body } : body),
  );
  const [response] = await once(outgoing, 'response');
  outgoing.on('error', () => {});
  return response;
}

export async function send(...args) {
  const response = await open(...args);
  const bytes = await buffer(response);
  const text = bytes.toString();
  const type = response.headers['content-type']?.split(';')[0];
  return {
    status: response.statusCode,
    headers: response.headers,
    type,
    bytes,
    text,
    get body() {
      return JSON.parse(text);
    },
    get error() {
      const [{ message, extensions }] = this.body.errors;
      return { message, ...extensions };
    },
  };
}

export function withParams(url, params) {
  return `${url}?${new URLSearchParams(params)}`;
}

/** Gathers what a response or a socket gives. */
export function follow(t, stream) {
  const reader = {
    text: '',
    closed: new Promise((resolve) => stream.on('close', resolve)),
    sees: (part) => until(() => reader.text.includes(part)),
  };
  stream.setEncoding('utf8');
  stream.on('data', (chunk) => (reader.text += chunk)).on('error', () => {});
  t.teardown(() => stream.destroy());
  return reader;
}

/** A TCP connection, for what an HTTP client would not send or would hide. */
export async function dial(t, port) {
  const socket = connect({ port, host: '127.0.0.1', noDelay: true });
  await once(socket, 'connect');
  return Object.assign(follow(t, socket), { socket });
}

export function head(method, target, headers = {}) {
  const lines = Object.entries({ host: 'localhost', ...headers }).map(
    ([name, value]) => `${name}: ${value}\r\n`,
  );
  return `${method} ${target} HTTP/1.1\r\n${lines.join('')}\r\n`;
}

export function rawPost(body, headers = {}) {
  const length = Buffer.byteLength(body);
  return head('POST', '/graphql', { 'content-type': PLAIN, 'content-length': length, ...headers }) + body;
}

/** The whole events of a stream: `{ event, data, id }`, each field only if it was sent. */
export function events(text) {
  const blocks = text.split('\n\n').slice(0, -1);
  return blocks
    .filter((block) => block !== ':')
    .map((block) => {
      const { data, ...fields } = Object.fromEntries(
        block.split('\n').map((line) => /^(\w+): ?(.*)$/.exec(line).slice(1)),
      );
      return data ? { ...fields, data: JSON.parse(data) } : fields;
    });
}

export function parts(text) {
  const sections = text.split('\r\n--graphql').slice(1, -1);
  return sections.map((section) => JSON.parse(section.split('\r\n\r\n')[1]));
}

/** The value of a counter once it has stopped moving. */
export async function settled(read) {
  for (let last, same = 0; ; last = read(), await sleep(20)) {
    same = last === read() ? same + 1 : 0;
    if (same === 10) return last;
  }
}
