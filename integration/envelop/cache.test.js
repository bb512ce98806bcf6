import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { test } from 'node:test';
import { useResponseCache } from '@envelop/response-cache';
import { envelop } from 'molinillo/envelop';
import { onEachTransport, serve } from './serve.js';

const TITLE = '{ book { title } }';
const publicCache = () => [envelop([useResponseCache({ session: () => null })])];
let copies = 0;

/** Imports the block of the installed manual that begins with `// name`, as a new module each time. */
function importFromManual(name) {
  const blocks = readFileSync('node_modules/molinillo/docs/plugins.md', 'utf8').split(/^```\w*\n/m);
  writeFileSync(
    name,
    blocks.find((block) => block.startsWith(`// ${name}\n`)),
  );
  return import(`./${name}?${++copies}`);
}

onEachTransport('the response cache answers until a mutation changes the entity', async (start) => {
  const { ask, db } = await start(publicCache());
  for (let run = 0; run < 3; run++) assert.deepEqual(await ask(TITLE), { data: { book: { title: 'Dune' } } });
  assert.equal(db.reads, 1);
  assert.deepEqual(await ask('mutation { rename(title: "Emma") { title } }'), {
    data: { rename: { title: 'Emma' } },
  });
  assert.deepEqual([await ask(TITLE), db.reads], [{ data: { book: { title: 'Emma' } } }, 2]);
});

onEachTransport('a cached response does not skip requireAuthorization', async (start) => {
  // The role is taken away for each request, since a socket without it would not be accepted at all.
  const demote = (_, request) => request.user.id === 'bob' && request.setUser({ ...request.user, roles: [] });
  const { ask } = await start(publicCache(), {
    requireAuthorization: { roles: ['staff'] },
    socketInterceptors: [{ onRequest: demote }],
    httpInterceptors: [{ onCreate: demote }],
  });
  assert.equal((await ask(TITLE, 'ann:staff')).data.book.title, 'Dune');
  const { data, errors } = await ask(TITLE, 'bob:staff');
  assert.deepEqual([data, errors[0].extensions.code], [undefined, 'AUTH_NOT_AUTHORIZED']);
});

onEachTransport("the manual's cache keeps a field with @authorize from other users", async (start) => {
  const { ask, db } = await start((await importFromManual('enveloped.js')).plugins);
  for (let run = 0; run < 2; run++)
    assert.equal((await ask('{ book { cost } }', 'ann:admin')).data.book.cost, 9);
  assert.equal(db.reads, 1);
  for (const token of ['ann', 'bob', undefined]) {
    const { data, errors } = await ask('{ book { cost } }', token);
    assert.deepEqual([data.book.cost, errors[0].locations], [null, [{ line: 1, column: 10 }]]);
  }
});

test("the manual's cache leaves a live query live", async (t) => {
  const { socket, transports } = await serve(t, (await importFromManual('enveloped.js')).plugins);
  const query = `query @live ${TITLE}`;
  const viewers = [socket(query, 'ann'), socket(query, 'ann')];
  for (const next of viewers) assert.equal((await next()).data.book.title, 'Dune');
  await transports.HTTP('mutation { rename(title: "Emma") { title } }');
  for (const next of viewers) assert.equal((await next()).data.book.title, 'Emma');
});

test('a live query that the cache answers ends with that answer', async (t) => {
  const { socket, transports } = await serve(t, publicCache());
  await transports.HTTP(`query @live ${TITLE}`);
  const next = socket(`query @live ${TITLE}`);
  assert.deepEqual([await next(), await next()], [{ data: { book: { title: 'Dune' } } }, undefined]);
});

test("the manual's first program times operations, and refuses a client", async (t) => {
  const { server } = await importFromManual('timing.js');
  t.after(() => server.close());
  const { data, extensions } = await server.execute({ query: '{ hello }' });
  assert.deepEqual([data, typeof extensions.milliseconds], [{ hello: 'world' }, 'number']);
  const { errors } = await server.execute({ query: '{ hello }', headers: { 'x-client': 'legacy' } });
  assert.equal(errors[0].message, 'Please update the app.');
});
