// Uses each part that needs an optional package or has an entry point, given the modules as a runner or a bundler has loaded them.
const { once } = require('node:events');
const net = require('node:net');

exports.tracesAnOperation = async ({ molinillo, otel, otelApi: api, otelSdk: sdk }) => {
  const exporter = new sdk.InMemorySpanExporter();
  api.trace.setGlobalTracerProvider(
    new sdk.BasicTracerProvider({ spanProcessors: [new sdk.SimpleSpanProcessor(exporter)] }),
  );
  const server = molinillo.createServer({
    typeDefs: 'type Query { a: Int }',
    tracing: otel.openTelemetry({ operationNames: true }),
  });
  await server.execute({ query: 'query Traced { a }' });
  await server.close();
  return exporter.getFinishedSpans().map(({ name }) => name);
};

/** In JavaScript, so the decorators are called by hand. */
exports.runsNest = async ({ nestjs, nestCommon: common, nestCore, nestExpress, nestGraphql }) => {
  class App {}
  const graphql = nestGraphql.GraphQLModule.forRoot({
    driver: nestjs.MolinilloDriver,
    typeDefs: 'type Query { url: String, secret: Int }',
    resolvers: {
      Query: {
        url: (_, __, { req }) => req.originalUrl,
        secret: () => Promise.reject(new common.ForbiddenException()),
      },
    },
  });
  common.Module({ imports: [graphql] })(App);
  const app = await nestCore.NestFactory.create(App, new nestExpress.ExpressAdapter(), {
    logger: false,
    abortOnError: false,
  });
  await app.listen(0, '127.0.0.1');
  try {
    const { data, errors } = await (await fetch(`${await app.getUrl()}/graphql?query={url,secret}`)).json();
    return [data.url, errors[0].extensions.code];
  } finally {
    await app.close();
  }
};

/** The client talks to the server. The broker has no Redis, which the server's health shows. */
exports.joinsClientAndBroker = async ({
  molinillo,
  client: { createClient },
  redis,
  WebSocket: webSocketImpl,
}) => {
  const { createPubSub, createServer } = molinillo;
  const noRedis = net.createServer((socket) => socket.destroy()).listen(0, '127.0.0.1');
  await once(noRedis, 'listening');
  const pubsub = createPubSub({ broker: redis.redisBroker(`redis://127.0.0.1:${noRedis.address().port}`) });
  const logger = { warn() {}, error() {} };
  const server = createServer({ typeDefs: 'type Query { a: Int }', rootValue: { a: 1 }, pubsub, logger });
  const { url } = await server.listen({ port: 0 });
  const client = createClient({ url: url.replace('http', 'ws'), webSocketImpl });
  try {
    const { value } = await client.iterate({ query: '{ a }' }).next();
    return [value.data.a, (await fetch(new URL('/health', url))).status];
  } finally {
    await client.dispose();
    await server.close();
    noRedis.close();
  }
};

/** There is no Postgres either, but only a `pg` that has loaded can find that out. */
exports.loadsPg = async ({ postgres }) => {
  const noPostgres = net.createServer((socket) => socket.destroy()).listen(0, '127.0.0.1');
  await once(noPostgres, 'listening');
  const error = await postgres
    .migrate(`postgres://app@127.0.0.1:${noPostgres.address().port}/app`)
    .catch((error) => error);
  noPostgres.close();
  return error.message.split(':')[0];
};

exports.takesAnUpload = async ({ molinillo }) => {
  const server = molinillo.createServer({
    typeDefs: 'scalar Upload type Query { read(file: Upload!): String }',
    rootValue: { read: ({ file }) => file.text() },
    uploads: true,
  });
  const body = new FormData();
  body.set(
    'operations',
    '{"query":"query ($file: Upload!) { read(file: $file) }","variables":{"file":null}}',
  );
  body.set('map', '{"0":["variables.file"]}');
  body.set('0', new Blob(['cacao']));
  const { url } = await server.listen({ port: 0 });
  try {
    return await (await fetch(url, { method: 'POST', headers: { 'graphql-preflight': '1' }, body })).json();
  } finally {
    await server.close();
  }
};

exports.runsPlugins = async ({ molinillo, envelop: { envelop }, apollo: { apollo } }) => {
  const seen = [];
  const server = molinillo.createServer({
    typeDefs: 'type Query { a: Int }',
    rootValue: { a: 1 },
    plugins: [
      envelop([{ onExecute: () => void seen.push('envelop') }]),
      apollo([{ requestDidStart: async () => void seen.push('apollo') }]),
    ],
  });
  const { data } = await server.execute({ query: '{ a }' });
  await server.close();
  return [...seen, data?.a];
};

/** Outside a cluster, the broker serves its one process. */
exports.usesTheClusterBroker = async ({ molinillo, cluster }) => {
  const pubsub = molinillo.createPubSub({ broker: cluster.clusterBroker() });
  const server = molinillo.createServer({
    typeDefs: 'type Query { a: Int } type Subscription { said: String }',
    rootValue: { said: () => pubsub.subscribe('said') },
    pubsub,
  });
  const results = await server.subscribe({ query: 'subscription { said }' });
  await pubsub.publish('said', { said: 'Hola' });
  const { value } = await results.next();
  await server.close();
  return value.data.said;
};
