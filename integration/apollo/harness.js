import { once } from 'node:events';
import { createServer as createHttpServer } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { createClient } from 'graphql-ws';
import { createPubSub, createServer } from 'molinillo';
import { apollo } from 'molinillo/apollo';
import WebSocket from 'ws';

// A developer's own settings must not send these tests' reports anywhere.
for (const name of Object.keys(process.env)) if (name.startsWith('APOLLO_')) delete process.env[name];

const typeDefs = `
  enum CacheControlScope { PUBLIC PRIVATE }
  directive @cacheControl(maxAge: Int, scope: CacheControlScope) on FIELD_DEFINITION | OBJECT

  type Query {
    book: Book @shared @cacheControl(maxAge: 600)
    hinted(maxAge: Int!): String
    me: String @cacheControl(maxAge: 600, scope: PRIVATE)
    payroll: Int @authorize(roles: ["staff"]) @cacheControl(maxAge: 600)
    echo(text: String!): String
    broken: String @cacheControl(maxAge: 600)
  }
  type Book { id: ID!, title: String, price: Int, reader: String @perViewer }
  type Mutation { rename(title: String!): Book }
  type Subscription { renamed: Book @shared }`;

export async function until(holds) {
  for (let waited = 0; !(await holds()); waited += 10) {
    if (waited > 20_000) throw new Error(`Never came true: ${holds}`);
    await sleep(10);
  }
}

/** An Apollo plugin that has these request hooks. */
export function onRequest(listener) {
  return { requestDidStart: async () => listener };
}

export function as(name) {
  return { authorization: `Bearer ${name}` };
}

/** A server with these Apollo plugins, which is not yet listening. `calls` lists the resolvers that have run. */
export function build(t, plugins, { adapter, ...options } = {}) {
  const pubsub = createPubSub({ history: true });
  const book = { id: '1', title: 'Cacao', price: 7 };
  const calls = [];
  const logged = [];
  const keep = ({ err }, message) => logged.push(`${message} ${err?.message ?? ''}`);
  const counted = (name, resolve) => (parent, args, context, info) => {
    calls.push(name);
    return resolve(args, context, info, parent);
  };
  async function rename(title) {
    book.title = title;
    await pubsub.publish('renamed', { ...book });
    await pubsub.invalidate('Book:1');
    return book;
  }
  const resolvers = {
    Query: {
      book: counted('book', async () => ({ ...book })),
      hinted: counted('hinted', ({ maxAge }, _, info) => {
        info.cacheControl.setCacheHint({ maxAge });
        return 'hinted';
      }),
      me: counted('me', (_, { user }) => user?.id),
      payroll: counted('payroll', () => 100),
      echo: counted('echo', ({ text }) => text),
      broken: counted('broken', () => Promise.reject(new Error('the database password'))),
    },
    Book: {
      reader: (_book, _args, { user }) => user?.id,
      price({ price }, _args, _context, info) {
        info.cacheControl.setCacheHint({ maxAge: 60 });
        return price;
      },
    },
    Mutation: { rename: counted('rename', ({ title }) => rename(title)) },
    Subscription: {
      renamed: {
        subscribe: counted('subscribe', () => pubsub.subscribe('renamed')),
        resolve: counted('renamed', (_args, _context, _info, event) => event),
      },
    },
  };
  const server = createServer({
    ...(!options.schema && { typeDefs, resolvers }),
    pubsub,
    live: true,
    batching: true,
    documents: { book: '{ book { title } }' },
    authenticate: (token) => ({ id: token, roles: token === 'boss' ? ['staff'] : [], claims: {} }),
    logger: { warn: keep, error: keep },
    plugins: [apollo(plugins, adapter)],
    ...options,
  });
  t.after(() => server.close({ timeout: 0 }));
  return { server, calls, logged, rename };
}

export async function start(t, plugins, options) {
  const built = build(t, plugins, options);
  const { url } = await built.server.listen({ port: 0 });
  return { ...built, url, ...clientsOf(t, url) };
}

export function clientsOf(t, url) {
  const toParams = (request) => (typeof request === 'string' ? { query: request } : request);
  function post(request, headers) {
    return fetch(url, {
      method: 'POST',
      headers: { 'content-type': 'application/json', accept: 'application/json', ...headers },
      body: JSON.stringify(toParams(request)),
    });
  }
  /** Gives a function that resolves to each result in turn. An `error` message counts as a result. */
  function stream(request, headers) {
    const client = createClient({
      url: url.replace('http', 'ws'),
      webSocketImpl: class extends WebSocket {
        constructor(address, protocol) {
          super(address, protocol, { headers });
        }
      },
      connectionParams: headers,
      retryAttempts: 0,
    });
    t.after(() => client.dispose());
    const results = client.iterate({ query: '', ...toParams(request) });
    return () =>
      results.next().then(
        ({ value }) => value,
        (errors) => ({ errors }),
      );
  }
  return {
    post,
    stream,
    http: async (request, headers) => (await post(request, headers)).json(),
    socket: (request, headers) => stream(request, headers)(),
  };
}

/** Stands in for Apollo's service, on loopback. */
export async function mockService(t, answer = {}) {
  const received = [];
  const server = createHttpServer(async (req, res) => {
    received.push({ url: req.url, headers: req.headers, body: await buffer(req) });
    res
      .writeHead(200, { 'content-type': 'application/json', connection: 'close' })
      .end(JSON.stringify(answer));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.after(() => server.close());
  return { received, endpointUrl: `http://127.0.0.1:${server.address().port}` };
}
