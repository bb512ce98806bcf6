import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { ApolloServerPluginInlineTrace } from '@apollo/server/plugin/inlineTrace';
import { jwt } from 'molinillo';
import { SECRET } from './dist/auth.js';
import { SUBGRAPHS } from './dist/federation.js';
import { GuardPlugin, withPlugins } from './dist/plugins.js';
import { ADAPTERS, as, start } from './harness.js';

const authenticate = jwt({ secret: SECRET });
const staff = as('bo', { roles: ['staff'] });
const ENTITY =
  '{ _entities(representations: [{ __typename: "Account", id: "1" }]) { ... on Account { name email } } }';

for (const [style, subgraph] of Object.entries(SUBGRAPHS)) {
  for (const adapter of Object.keys(ADAPTERS)) {
    test(`a ${style} subgraph resolves entities under @authorize, on ${adapter}`, async (t) => {
      const { http, socket } = await start(t, adapter, subgraph({ authenticate }));
      const { sdl } = (await http('{ _service { sdl } }')).data._service;
      assert.match(sdl, /specs\.apollo\.dev\/federation\/v2/);
      assert.match(sdl, /type Account\s+@key\(fields: "id"\)/);
      for (const send of [http, socket]) {
        assert.deepEqual((await send(ENTITY, staff)).data._entities, [
          { name: 'Ana', email: 'ana@example.com' },
        ]);
        assert.deepEqual((await send(ENTITY, as('cy'))).data._entities, [{ name: 'Ana', email: null }]);
      }
      const joined = 'subscription { joined { name } }';
      assert.deepEqual((await socket(joined, staff)).data, { joined: { name: 'Ana' } });
      assert.equal((await socket(joined, as('cy'))).errors[0].extensions.code, 'AUTH_NOT_AUTHORIZED');
    });
  }

  test(`a ${style} subgraph runs "plugins" and @Plugin() classes`, async (t) => {
    const module = subgraph({ authenticate, plugins: [ApolloServerPluginInlineTrace()] });
    const { http } = await start(t, 'express', withPlugins(module, GuardPlugin));
    const { extensions } = await http(ENTITY, { 'apollo-federation-include-trace': 'ftv1' });
    assert.match(Buffer.from(extensions.ftv1, 'base64').toString(), /_entities.*name/s);
    assert.equal((await http('query Refused { first { id } }')).errors[0].message, 'Refused by the plugin.');
  });
}

test("a subgraph's definitions are written", async (t) => {
  const definitions = { path: 'dist/subgraph-definitions.ts' };
  await start(t, 'express', SUBGRAPHS['schema-first']({ authenticate, definitions }));
  assert.match(readFileSync(definitions.path, 'utf8'), /interface Account/);
});
