import test from 'ava';
import { GraphQLError } from 'graphql';
import { ask, startConnected } from '../socket/fixture.js';
import { post } from '../support/server.js';
import { codeOf, onEachTransport } from './transports.js';

/** A rule that notes the name of each operation it is asked about. */
const noting = (names) => () => ({ OperationDefinition: (node) => void names.push(node.name?.value) });

onEachTransport('validationRules run beside the standard ones, and may set a code', async (t, setUp) => {
  const rule = (context) => ({
    Field(node) {
      const extensions = node.alias ? { code: 'MINE' } : undefined;
      if (node.name.value === 'run')
        context.reportError(new GraphQLError('No.', { nodes: node, extensions }));
    },
  });
  const { send } = await setUp({ validationRules: [rule], run: () => t.fail() });
  t.deepEqual((await send('{ run }')).errors, [
    {
      message: 'No.',
      locations: [{ line: 1, column: 3 }],
      extensions: { code: 'GRAPHQL_VALIDATION_FAILED' },
    },
  ]);
  t.is(codeOf(await send('{ a: run }')), 'MINE');
  t.is(codeOf(await send('{ nope }')), 'GRAPHQL_VALIDATION_FAILED');
  t.truthy((await send('{ hello }')).data);
});

onEachTransport('a rule that throws is masked, and its verdict is not cached', async (t, setUp) => {
  let calls = 0;
  const { send, logs } = await setUp({ validationRules: [() => (calls++ ? {} : JSON.parse('broken'))] });
  t.is(codeOf(await send('{ hello }')), 'INTERNAL_SERVER_ERROR');
  t.is(logs.length, 1);
  t.truthy((await send('{ hello }')).data);
});

test('a document is validated once, for all transports and all of its operations', async (t) => {
  const names = [];
  const { socket, url } = await startConnected(t, { validationRules: [noting(names)] });
  const query = 'query A { hello } query B { run }';
  t.deepEqual(await ask(socket, { query, operationName: 'A' }), { data: { hello: 'world' } });
  t.deepEqual((await post(url, { query, operationName: 'B' })).body, { data: { run: 'ran' } });
  t.deepEqual(
    (await ask(socket, 'query C { nope }')).failed,
    (await post(url, 'query C { nope }')).body.errors,
  );
  t.deepEqual(names, ['A', 'B', 'C']);
});

test('the cache is bounded in bytes, and invalid documents evict no valid one', async (t) => {
  const names = [];
  const { socket } = await startConnected(t, { validationRules: [noting(names)] });
  const padding = `#${'x'.repeat(900_000)}`;
  async function validationsAfterMany(field) {
    await ask(socket, 'query Kept { hello }');
    for (let i = 0; i < 32; i++) await ask(socket, `query Q${i} { ${field} } ${padding}`);
    await ask(socket, 'query Kept { hello }');
    return names.filter((name) => name === 'Kept').length;
  }
  t.is(await validationsAfterMany('nope'), 1);
  t.is(await validationsAfterMany('hello'), 2);
});

onEachTransport("one request's permission never enters the cache", async (t, setUp) => {
  const permits = {
    introspect: (request) => request.allowIntrospection(),
    skip: (request) => request.skipComplexityAnalysis(),
    raise: (request) => request.setMaximumAllowedComplexity(4),
    lower: (request) => request.setMaximumAllowedComplexity(0),
  };
  const { send } = await setUp({
    introspection: false,
    limits: { maxComplexity: 3 },
    intercept: [(request) => permits[request.extensions.permit]?.(request)],
  });
  const code = async (query, permit) => codeOf(await send({ query, extensions: { permit } }));
  const costly = '{ a: hello b: hello c: hello d: hello }';
  for (const [query, permit, refusal] of [
    ['{ __type(name: "Query") { name } }', 'introspect', 'GRAPHQL_VALIDATION_FAILED'],
    [costly, 'skip', 'COMPLEXITY_EXCEEDED'],
    [costly, 'raise', 'COMPLEXITY_EXCEEDED'],
  ]) {
    t.deepEqual(
      [await code(query), await code(query, permit), await code(query)],
      [refusal, undefined, refusal],
    );
  }
  t.deepEqual(
    [await code('{ hello }', 'lower'), await code('{ hello }')],
    ['COMPLEXITY_EXCEEDED', undefined],
  );
});
