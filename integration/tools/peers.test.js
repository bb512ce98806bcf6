import assert from 'node:assert/strict';
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { test } from 'node:test';
import { node } from './run.js';

const INSTALLED = 'node_modules/molinillo';

/** An app that has the package and what it requires, and no optional peer. */
function bareApp(t) {
  const app = mkdtempSync(join(tmpdir(), 'molinillo-peers-'));
  t.after(() => rmSync(app, { recursive: true }));
  for (const part of ['dist', 'package.json'])
    cpSync(join(INSTALLED, part), join(app, INSTALLED, part), { recursive: true });
  const { dependencies } = JSON.parse(readFileSync(join(INSTALLED, 'package.json'), 'utf8'));
  for (const name of ['graphql', ...Object.keys(dependencies)]) {
    const link = join(app, 'node_modules', name);
    mkdirSync(dirname(link), { recursive: true });
    const places = [resolve(INSTALLED, 'node_modules', name), resolve('node_modules', name)];
    symlinkSync(places.find(existsSync), link, 'junction');
  }
  return app;
}

for (const [file, load] of [
  ['app.mjs', 'await import'],
  ['app.cjs', 'require'],
]) {
  test(`each adapter names the peer that it lacks, and the cluster needs none (${file})`, async (t) => {
    const path = join(bareApp(t), file);
    writeFileSync(
      path,
      `async function start(subpath) {
        const { createServer } = ${load}('molinillo');
        const adapt = (${load}('molinillo/' + subpath))[subpath];
        const logger = { warn() {}, error() {} };
        const server = createServer({ typeDefs: 'type Query { a: Int }', plugins: adapt ? [adapt([])] : [], logger });
        await server.listen({ port: 0 }).finally(() => server.close());
        return 'started';
      }
      (async () => {
        for (const subpath of ['envelop', 'apollo', 'cluster'])
          console.log(await start(subpath).catch(({ message }) => message.split('\\n')[0]));
      })();`,
    );
    const [envelop, apollo, cluster] = (await node(path)).stdout.split('\n');
    assert.match(envelop, /Cannot find package '@envelop\/core'/);
    assert.match(apollo, /need the package "@apollo\/server"/);
    assert.equal(cluster, 'started');
  });
}
