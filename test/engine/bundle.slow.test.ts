import { execFile } from 'node:child_process';
import { mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import test from 'ava';
import { build } from 'esbuild';
import { scratch } from '../upload/fixture.js';
import { testOn } from './fixture.js';

const root = fileURLToPath(new URL('../..', import.meta.url));
const TYPENAME = '{"data":{"__typename":"Query"}}\n';

/** Bundles a program as an ES module with no banner, and runs it with only these packages beside it. */
async function runBundle(t, program, packages = []) {
  const directory = scratch(t);
  const outfile = join(directory, 'app.mjs');
  const contents = `
    import { createServer } from './lib/index.ts';
    const typeDefs = 'type Query { a: Int }';
    async function ask(options) {
      const server = createServer({ typeDefs, ...options });
      const { url } = await server.listen({ port: 0 });
      console.log(await (await fetch(url + '?query={__typename}')).text());
      await server.close();
    }
    ${program}`;
  const options = { bundle: true, platform: 'node', format: 'esm', external: ['uWebSockets.js'] };
  await build({ ...options, stdin: { contents, resolveDir: root }, outfile });
  mkdirSync(join(directory, 'node_modules/@fastify'), { recursive: true });
  for (const name of packages)
    symlinkSync(join(root, 'node_modules', name), join(directory, 'node_modules', name), 'junction');
  return (await promisify(execFile)(process.execPath, [outfile], { cwd: directory })).stdout;
}

testOn('uws')('an ES module with no banner runs on uWebSockets.js', async (t) => {
  t.is(await runBundle(t, "await ask({ engine: 'uws' });", ['uWebSockets.js']), TYPENAME);
});

test('it answers through fetch with no package beside it', async (t) => {
  const program = `
    const response = await createServer({ typeDefs }).fetch(new Request('http://app/?query={__typename}'));
    console.log(await response.text());`;
  t.is(await runBundle(t, program), TYPENAME);
});

test('each of its servers takes ws and busboy from beside it', async (t) => {
  const program = `for (const _ of [1, 2]) await ask({ engine: 'node', uploads: true });`;
  t.is(await runBundle(t, program, ['ws', '@fastify/busboy']), TYPENAME.repeat(2));
});

test('without ws, the node engine says what the bundle needs', async (t) => {
  const program = `for (const _ of [1, 2]) await ask({ engine: 'node' }).catch(({ message }) => console.log(message));`;
  t.regex(await runBundle(t, program), /^(The package "ws" .*banner.*\n){2}$/);
});
