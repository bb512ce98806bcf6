import assert from 'node:assert/strict';
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';
import { test } from 'node:test';
import { build } from 'esbuild';
import { createClient } from 'graphql-ws';
import { createServer } from 'molinillo';
import WebSocket from 'ws';
import { copyFromManual } from './manual.js';
import { node } from './run.js';

copyFromManual('bundling.md', 'build.js', 'bundle');
const built = spawnSync(process.execPath, ['build.js'], { cwd: 'bundle', encoding: 'utf8' });

/** The output alone, in a folder with no node_modules above it. */
function deploy(t) {
  const folder = mkdtempSync(join(tmpdir(), 'molinillo-bundle-'));
  t.after(() => rmSync(folder, { recursive: true }));
  cpSync('bundle/out', folder, { recursive: true });
  return folder;
}

async function start(t, file) {
  const child = spawn(process.execPath, [file]);
  t.after(() => child.kill());
  const log = text(child.stderr);
  const [url] = await Promise.race([once(createInterface(child.stdout), 'line'), log.then(() => [])]);
  if (!url) assert.fail(await log);
  return { url, stop: () => (child.kill(), log) };
}

async function assertServes(url, engine) {
  const { data, errors } = await (await fetch(`${url}?query={engine refused}`)).json();
  assert.deepEqual([data.engine, errors[0].message], [engine, 'No.']);
  const client = createClient({ url: url.replace('http', 'ws'), webSocketImpl: WebSocket });
  const results = client.iterate({ query: 'subscription { said }' });
  assert.deepEqual((await results.next()).value.data, { said: 'Hola' });
  await results.return();
}

test('esbuild bundles with no warning', () => {
  assert.deepEqual([built.stderr, built.status], ['', 0]);
});

for (const name of ['server.cjs', 'server.mjs']) {
  test(`${name} runs by itself, on the node engine, with GraphiQL`, async (t) => {
    const { url, stop } = await start(t, join(deploy(t), name));
    await assertServes(url, 'node');
    const script = await (await fetch(`${url}?ide=graphiql.js`)).text();
    assert(script === readFileSync('node_modules/molinillo/dist/ide/graphiql.js', 'utf8'));
    assert.match(await stop(), /uWebSockets\.js.* is not installed/);
  });

  test(`${name} finds the binary beside it, and says where GraphiQL's files belong`, async (t) => {
    const folder = deploy(t);
    rmSync(join(folder, 'ide'), { recursive: true });
    mkdirSync(join(folder, 'node_modules'));
    symlinkSync(
      resolve('node_modules/uWebSockets.js'),
      join(folder, 'node_modules/uWebSockets.js'),
      'junction',
    );
    const { url, stop } = await start(t, join(folder, name));
    await assertServes(url, createServer({ typeDefs: 'type Query { a: Int }' }).engine);
    assert.equal((await fetch(`${url}?ide=graphiql.js`)).status, 500);
    assert.match(await stop(), /Beside a bundle, put a copy of molinillo's dist\/ide/);
  });
}

/** What Nest loads only if an app uses it. */
const external = [
  '@nestjs/microservices',
  '@nestjs/websockets',
  '@apollo/subgraph',
  'class-*',
  'ts-morph',
  'fsevents',
];
const banner = { js: /banner: { js: "(.*)" }/.exec(readFileSync('bundle/build.js', 'utf8'))[1] };

for (const [name, options] of Object.entries({
  'all.cjs': { format: 'cjs' },
  'all.mjs': { format: 'esm', banner },
})) {
  test(`every entry point works in ${name}`, async (t) => {
    const outfile = join(deploy(t), name);
    await build({
      entryPoints: ['bundle/all.js'],
      bundle: true,
      platform: 'node',
      external,
      outfile,
      ...options,
    });
    assert.deepEqual(JSON.parse((await node(outfile)).stdout), [
      ['query Traced'],
      ['/graphql?query={url,secret}', 'FORBIDDEN'],
      [1, 503],
      'Postgres is unavailable',
      { data: { read: 'cacao' } },
      ['envelop', 'apollo', 1],
      'Hola',
    ]);
  });
}
