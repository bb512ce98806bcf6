// Packs a copy of the working tree and installs it as a user would: from the tarball, without its optional
// dependencies too, and from a git URL, beside graphql 16 and 17. Its arguments are further Node.js programs, on
// each of which a live query must run too.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import {
  copyFileSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';
import { pathToFileURL } from 'node:url';
import { copyWorkingTree, pack, QUICK_INSTALL, root, run } from './packing.js';

const { devDependencies, peerDependenciesMeta } = JSON.parse(
  readFileSync(join(root, 'package.json'), 'utf8'),
);
const scratch = mkdtempSync(join(tmpdir(), 'molinillo-package-'));

try {
  const program = readmeProgram();
  const repository = copyWorkingTree(scratch);
  const tarball = pack(repository, scratch);
  console.log('-- publint, Are The Types Wrong');
  run(scratch, tool('publint'), 'run', tarball, '--strict');
  run(scratch, tool('attw'), tarball);
  await checkInstall(tarball, program, 16, '--omit=optional');
  for (const source of [tarball, `git+${pathToFileURL(repository)}`])
    for (const graphql of [16, 17]) await checkInstall(source, program, graphql);
  console.log('The package is sound.');
} finally {
  rmSync(scratch, { recursive: true, force: true });
}

function readmeProgram() {
  const [, program] =
    /^```ts\n(\/\/ server\.ts\n.*?)^```/ms.exec(readFileSync(join(root, 'README.md'), 'utf8')) ?? [];
  assert(program, 'README.md has no `ts` block that begins with "// server.ts".');
  return program;
}

async function checkInstall(source, program, graphql, ...installFlags) {
  console.log('-- npm install', ...installFlags, source, `graphql@${graphql}`);
  const app = join(scratch, 'app');
  rmSync(app, { recursive: true, force: true });
  mkdirSync(app);
  writeFileSync(join(app, 'package.json'), '{ "private": true, "type": "module" }');
  writeFileSync(join(app, 'server.ts'), program);
  writeFileSync(join(app, 'client.ts'), "export { createClient } from 'molinillo/client';");
  writeFileSync(
    join(app, 'postgres.ts'),
    "import { migrate } from 'molinillo/postgres'; await migrate('postgres://127.0.0.1:1/app').catch((error) => console.log(error.message));",
  );
  // Types of its own must stand in for those of an optional package.
  writeFileSync(
    join(app, 'routes.ts'),
    "import type { Server } from 'molinillo'; export const add = ({ app }: Server) => app.get('/', (res) => void res.end(''));",
  );
  const companions = [`graphql@${graphql}`, `@types/node@${devDependencies['@types/node']}`];
  run(app, 'npm', 'install', ...QUICK_INSTALL, ...installFlags, source, ...companions);
  for (const name of Object.keys(peerDependenciesMeta))
    assert(!existsSync(join(app, 'node_modules', name)), `${name} is optional, but was installed.`);

  // Without skipLibCheck, so that a declaration which needs a development dependency shows.
  const flags = '--strict --module nodenext --target es2022 --types node'.split(' ');
  run(app, tool('tsc'), ...flags, 'server.ts', 'client.ts', 'routes.ts', 'postgres.ts');
  run(app, process.execPath, 'client.js');
  assert.match(run(app, process.execPath, 'postgres.js'), /needs the package "pg"/);
  copyFileSync(join(root, 'scripts/package-live-query.js'), join(app, 'live.js'));
  for (const node of [process.execPath, ...process.argv.slice(2)]) run(app, node, 'live.js');
  const log = await checkServer(app);
  if (!installFlags.includes('--omit=optional')) return process.stderr.write(log);
  assert(
    !existsSync(join(app, 'node_modules/uWebSockets.js')),
    'uWebSockets.js is optional, but was installed.',
  );
  assert.equal(log.match(/is not installed.*node:http/g)?.length, 1, `Expected one warning, got: ${log}`);
}

/** Gives what the program logged. */
async function checkServer(app) {
  const env = { ...process.env, NODE_ENV: 'development', PORT: '0', JWT_SECRET: 's'.repeat(32) };
  const server = spawn(process.execPath, ['server.js'], {
    cwd: app,
    env,
    stdio: ['ignore', 'pipe', 'pipe'],
    timeout: 60_000,
  });
  const exited = once(server, 'exit');
  const log = text(server.stderr);
  try {
    const url = await printedUrl(server);
    const answer = await fetch(`${url}?query={__typename}`);
    assert.deepEqual(await answer.json(), { data: { __typename: 'Query' } });

    const page = await (await fetch(url, { headers: { accept: 'text/html' } })).text();
    const assets = await Promise.all(
      [...page.matchAll(/"(\?ide=[^"]+)"/g)].map(async ([, link]) => (await fetch(url + link)).text()),
    );
    for (const name of ['graphiql.js', 'graphiql.css']) {
      const installed = readFileSync(join(app, 'node_modules/molinillo/dist/ide', name), 'utf8');
      assert(assets.includes(installed), `GraphiQL's page does not get ${name} from the installed package.`);
    }
  } catch (error) {
    void log.then(console.error);
    throw error;
  } finally {
    server.kill('SIGKILL');
    await Promise.all([exited, log]);
  }
  return log;
}

async function printedUrl(server) {
  for await (const line of createInterface(server.stdout)) {
    const [url] = /http:\/\/[\w.:/-]*\w/.exec(line) ?? [];
    if (url) return url;
  }
  throw new Error("The README's program printed no URL.");
}

function tool(name) {
  return join(root, 'node_modules/.bin', name);
}
