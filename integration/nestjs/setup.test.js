import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { test } from 'node:test';
import { GraphQLModule } from '@nestjs/graphql';
import { Test } from '@nestjs/testing';
import { jwt } from 'molinillo';
import { SECRET } from './dist/auth.js';
import { codeFirst, schemaFirst, serverOf } from './dist/module.js';
import { ADAPTERS, as, clientsOf, start } from './harness.js';

const authenticate = jwt({ secret: SECRET });

for (const adapter of Object.keys(ADAPTERS)) {
  test(`schema-first runs under a global prefix, on ${adapter}`, async (t) => {
    const module = schemaFirst({ useGlobalPrefix: true, path: 'gql' });
    const options = { prepare: (app) => app.setGlobalPrefix('api'), path: '/api/gql' };
    const { http, subscribe, state, url } = await start(t, adapter, module, options);
    assert.deepEqual(await http('{ me }', as('ana')), { data: { me: 'ana' } });
    assert.equal((await fetch(new URL('/gql?query={me}', url))).status, 404);
    const next = await subscribe('subscription { said(to: "bo") }');
    for (const to of ['ana', 'bo']) await state.pubsub.publish('notes', { to, text: `for ${to}` });
    assert.deepEqual((await next()).data, { said: 'for bo' });
  });

  test(`a body that the host has no parser for is read by the server, on ${adapter}`, async (t) => {
    const { url } = await start(t, adapter, schemaFirst({ uploads: true }));
    const body = new FormData();
    body.set(
      'operations',
      '{"query":"query ($file: Upload!) { read(file: $file) }","variables":{"file":null}}',
    );
    body.set('map', '{"0":["variables.file"]}');
    body.set('0', new Blob(['cacao']));
    const answer = await fetch(url, { method: 'POST', headers: { 'graphql-preflight': '1' }, body });
    assert.deepEqual(await answer.json(), { data: { read: 'cacao' } });
  });
}

test('each @authorize holds, in SDL and in code', async (t) => {
  const roles = [['staff'], ['payroll'], ['staff', 'payroll'], ['admin']];
  async function salaries(module) {
    const { http } = await start(t, 'express', module);
    return Promise.all(
      roles.map(async (roles) => (await http('{ salary }', as('ana', { roles }))).data.salary),
    );
  }
  assert.deepEqual(await salaries(schemaFirst({ authenticate })), [null, null, '100', null]);
  assert.deepEqual(await salaries(codeFirst({ authenticate })), [null, null, null, '100']);
});

test('definitions are written', async (t) => {
  await start(t, 'express', schemaFirst({ definitions: { path: 'dist/definitions.ts' } }));
  assert.match(readFileSync('dist/definitions.ts', 'utf8'), /interface IQuery/);
});

test('a testing module needs no port', async (t) => {
  const app = (
    await Test.createTestingModule({ imports: [codeFirst({})] }).compile()
  ).createNestApplication();
  t.after(() => app.close());
  assert.throws(() => serverOf(app.get(GraphQLModule)), /app\.init/);
  await app.init();
  const result = await serverOf(app.get(GraphQLModule)).execute({ query: '{ me }', headers: as('ana') });
  assert.deepEqual(result, { data: { me: 'ana' } });
});

test('an option that would have no effect stops the app', async (t) => {
  for (const [config, message] of [
    [
      { subscriptions: { 'graphql-ws': { onSubscribe: () => [] } } },
      /"subscriptions.graphql-ws.onSubscribe" is unknown/,
    ],
    [{ subscriptions: { 'subscriptions-transport-ws': true } }, /"legacyProtocol"/],
    [{ includeStacktraceInErrorResponses: true }, /"includeStacktraceInErrorResponses" can only be false/],
    [{ engine: 'uws' }, /"engine".*port is Nest's/],
    [{ csrfPrevention: true }, /"csrfPrevention" is unknown/],
    [{ context: 'user' }, /"context" must be a function/],
    [{ autoSchemaFile: false }, /needs "autoSchemaFile"/],
  ]) {
    await assert.rejects(start(t, 'express', codeFirst(config)), message);
  }
});

test("the manual's program serves, and drains on SIGTERM", async (t) => {
  const env = { ...process.env, PORT: '0', API_KEY: 'key' };
  const child = spawn(process.execPath, ['dist/main.js'], {
    env,
    stdio: ['ignore', 'pipe', 'inherit'],
    timeout: 60_000,
  });
  t.after(() => child.kill('SIGKILL'));
  const exited = once(child, 'exit');
  const [url] = await Promise.race([once(createInterface(child.stdout), 'line'), exited]);
  const { http, subscribe } = clientsOf(t, url);
  assert.equal((await http('{ hello }')).errors[0].extensions.code, 'FORBIDDEN');
  const next = await subscribe('subscription { said(room: "b") }', { token: 'key' });
  for (const room of ['a', 'b'])
    await http(`mutation { say(room: "${room}", text: "in ${room}") }`, { authorization: 'Bearer key' });
  assert.deepEqual((await next()).data, { said: 'in b' });
  child.kill('SIGTERM');
  await assert.rejects(next(), { code: 1001 });
  await exited;
});
