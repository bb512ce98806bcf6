// What an app's tests do, given the modules as the runner has loaded them.
const { createHmac } = require('node:crypto');
const entries = require('../entries.cjs');

const secret = 'a secret that only these tests know of';

function tokenOf(sub) {
  const parts = [{ alg: 'HS256' }, { sub, exp: Math.floor(Date.now() / 1000) + 600 }];
  const signed = parts.map((part) => Buffer.from(JSON.stringify(part)).toString('base64url')).join('.');
  return `${signed}.${createHmac('sha256', secret).update(signed).digest('base64url')}`;
}

module.exports = function suite({ test, expect }, modules) {
  const { graphql, molinillo } = modules;
  const { createPubSub, createServer, jwt } = molinillo;

  function makeServer(options) {
    const pubsub = createPubSub();
    const schema = graphql.buildSchema(`
      directive @authorize on FIELD_DEFINITION
      type Query { me: String @authorize, refused: Int, broken: Int, list(of: [Int]): [Int] }
      type Subscription { said: String }`);
    const rootValue = {
      me: (_, { user }) => user.id,
      refused: () => Promise.reject(new graphql.GraphQLError('No.', { extensions: { code: 'NO' } })),
      broken: () => JSON.parse('{'),
      list: ({ of }) => of,
      said: () => pubsub.subscribe('said'),
    };
    return { pubsub, server: createServer({ schema, rootValue, pubsub, ...options }) };
  }

  test("takes the app's schema and errors for its own graphql's", async () => {
    const logged = [];
    const { server } = makeServer({ logger: { warn() {}, error: ({ err }) => logged.push(err.name) } });
    const { errors } = await server.execute({ query: '{ broken refused }' });
    expect(errors.map(({ extensions }) => extensions.code)).toEqual(['INTERNAL_SERVER_ERROR', 'NO']);
    expect(logged).toEqual(['SyntaxError']);
  });

  test('gives plain results, cold and compiled', async () => {
    const { server } = makeServer();
    for (let run = 0; run < 20; run++) {
      const result = await server.execute({
        query: 'query ($of: [Int]) { list(of: $of) }',
        variables: { of: [run] },
      });
      expect(result).toStrictEqual({ data: { list: [run] } });
    }
  });

  test('verifies a token', async () => {
    const { server } = makeServer({ authenticate: jwt({ secret }) });
    const ask = (token) => server.execute({ query: '{ me }', headers: { authorization: `Bearer ${token}` } });
    expect(await ask(tokenOf('ana'))).toEqual({ data: { me: 'ana' } });
    expect((await ask(`${tokenOf('ana')}x`)).errors[0].extensions.code).toMatch(/^AUTH_/);
  });

  test('delivers an event', async () => {
    const { server, pubsub } = makeServer();
    const results = await server.subscribe({ query: 'subscription { said }' });
    await pubsub.publish('said', { said: 'Hola' });
    expect((await results.next()).value).toEqual({ data: { said: 'Hola' } });
    await server.close();
  });

  test.each(['auto', 'node'])('listens on the engine %s', async (engine) => {
    const { server } = makeServer({ engine, ide: true });
    const { url } = await server.listen({ port: 0 });
    try {
      const headers = { 'content-type': 'application/json' };
      const answer = await fetch(url, { method: 'POST', headers, body: '{"query":"{ list(of: 1) }"}' });
      expect(await answer.json()).toEqual({ data: { list: [1] } });
      expect(await (await fetch(`${url}?ide=graphiql.css`)).text()).toContain('.graphiql-container');
    } finally {
      await server.close();
    }
  });

  test('takes an upload', async () => {
    expect(await entries.takesAnUpload(modules)).toEqual({ data: { read: 'cacao' } });
  });

  test('traces', async () => {
    expect(await entries.tracesAnOperation(modules)).toEqual(['query Traced']);
  });

  test('drives Nest', async () => {
    expect(await entries.runsNest(modules)).toEqual(['/graphql?query={url,secret}', 'FORBIDDEN']);
  });

  test('has a client and a broker', async () => {
    expect(await entries.joinsClientAndBroker(modules)).toEqual([1, 503]);
  });

  test("runs envelop's and Apollo's plugins", async () => {
    expect(await entries.runsPlugins(modules)).toEqual(['envelop', 'apollo', 1]);
  });

  test('has the cluster broker', async () => {
    expect(await entries.usesTheClusterBroker(modules)).toBe('Hola');
  });

  test('loads pg for the Postgres broker', async () => {
    expect(await entries.loadsPg(modules)).toBe('Postgres is unavailable');
  });
};
