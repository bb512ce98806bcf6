import assert from 'node:assert/strict';
import { test } from 'node:test';
import { composeServices } from '@apollo/composition';
import { buildSubgraphSchema } from '@apollo/subgraph';
import { parse } from 'graphql';
import { directiveTypeDefs } from 'molinillo';
import { serve } from './serve.js';

const link = (names) =>
  `extend schema @link(url: "https://specs.apollo.dev/federation/v2.9", import: ${JSON.stringify(names)})`;
const guarded = 'type Query { secret: Int @authorize(roles: ["staff"], apply: VALIDATION) }';

async function subgraph(t, name, sdl) {
  const { post } = await serve(t, { schema: buildSubgraphSchema({ typeDefs: parse(sdl) }) });
  const { data } = await post('{ _service { sdl } }');
  return { name, url: 'http://127.0.0.1', typeDefs: parse(data._service.sdl), post };
}

function compose(...subgraphs) {
  const { errors, schema, supergraphSdl } = composeServices(subgraphs);
  assert.equal(errors, undefined);
  return { api: schema.toAPISchema().toGraphQLJSSchema(), supergraphSdl };
}

test('directiveTypeDefs adds nothing to the supergraph, and its rules still hold', async (t) => {
  const ours = await subgraph(t, 'ours', `${link(['@key'])} ${directiveTypeDefs} ${guarded}`);
  assert.doesNotMatch(compose(ours).supergraphSdl, /ApplyPolicy|authorize|@cost/);
  assert.equal((await ours.post('{ secret }')).errors[0].extensions.code, 'AUTH_NOT_AUTHENTICATED');
});

test("another subgraph's ApplyPolicy wins", async (t) => {
  const ours = await subgraph(t, 'ours', `${link(['@key'])} ${directiveTypeDefs} ${guarded}`);
  const theirs = await subgraph(
    t,
    'theirs',
    `${link(['@key'])} type ApplyPolicy { id: ID } type Query { policy: ApplyPolicy }`,
  );
  assert.deepEqual(Object.keys(compose(ours, theirs).api.getType('ApplyPolicy').getFields()), ['id']);
});

test("federation's @cost clashes with directiveTypeDefs by name, and counts beside a declaration of @authorize", async (t) => {
  const types = `${link(['@cost'])} type Query { dear: Int @cost(weight: 60000), secret: Int @authorize }`;
  assert.throws(() => buildSubgraphSchema({ typeDefs: parse(`${types} ${directiveTypeDefs}`) }), /"@cost"/);
  const declared =
    'directive @authorize(policy: String, roles: [String!]) repeatable on OBJECT | FIELD_DEFINITION';
  const ours = await subgraph(t, 'ours', `${types} ${declared}`);
  assert.match(compose(ours).supergraphSdl, /@cost\(weight: 60000\)/);
  assert.equal((await ours.post('{ dear }')).errors[0].extensions.complexity, 60_000);
  assert.equal((await ours.post('{ secret }')).errors[0].extensions.code, 'AUTH_NOT_AUTHENTICATED');
});
