import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { transformSync } from 'esbuild';
import { shell, startProgram } from '../examples/program.js';
import { makeApp } from './app.js';
import { readPage } from './pages.js';
import { snippet } from './snippets.js';

const app = makeApp();

for (const page of ['http', 'persisted-documents']) {
  test(`the curl commands of docs/${page}.md print what their comments show`, async (t) => {
    const [program, ...blocks] = readPage(`docs/${page}.md`).blocks;
    const file = join(app, `${page}.js`);
    writeFileSync(file, program.code);
    const { host } = new URL((await startProgram(t, file)).url);
    const commands = blocks.filter(({ language, code }) => language === 'sh' && /^# /m.test(code));
    t.true(commands.length > 0);

    for (const { code } of commands) {
      const printed = await shell(code.replaceAll('localhost:4000', host));
      let position = 0;
      for (const [, line] of code.matchAll(/^# (.+)/gm)) {
        const found = printed.indexOf(line, position);
        t.not(found, -1, `${code}\nprinted, without "${line}":\n${printed}`);
        position = found + line.length;
      }
    }
  });
}

/** Starts a page's first whole program, and runs the page's commands that have `marker` against it. */
async function runAgainstProgram(t, page, marker, env = {}) {
  const { blocks } = readPage(page);
  const program = blocks.find(({ code }) => code.startsWith('// server.ts\n'));
  const file = join(app, `${page.replaceAll(/\W/g, '-')}.js`);
  writeFileSync(file, transformSync(program.code, { loader: 'ts' }).code);
  const { host } = new URL((await startProgram(t, file, env)).url);
  const { code } = blocks.find(({ language, code }) => language === 'sh' && code.includes(marker));
  // The commands give their subscriber a second to start, which may not be enough on a busy machine.
  const patient = code.replace('-m 3', '-m 8').replace('sleep 1', 'sleep 4');
  return shell(`cd '${app}'\n${patient.replaceAll('127.0.0.1:4000', host)}\nwait`);
}

test("the README's subscriber hears what the README says", async (t) => {
  const printed = await runAgainstProgram(t, 'README.md', 'TOKEN=', { JWT_SECRET: 'change-me' });
  const [, heard] = /The subscriber gets `(.*?)`/.exec(readPage('README.md').prose);
  t.true(printed.includes(`data: ${heard}`), printed);
});

test('the commands of docs/live-queries.md show a title before and after its change', async (t) => {
  const printed = await runAgainstProgram(t, 'docs/live-queries.md', '@live');
  t.deepEqual(printed.match(/(?<="title":")\w+/g), ['Broken', 'Mended']);
});

test('the commands of docs/http.md make a certificate that the server then uses', async (t) => {
  const [makeCertificate, request] = snippet('http', 'openssl req').split('\n');
  await shell(`cd '${app}' && ${makeCertificate}`);
  const tls = JSON.stringify({ keyFile: join(app, 'key.pem'), certFile: join(app, 'cert.pem') });
  const file = join(app, 'tls.js');
  writeFileSync(file, snippet('http', '// server.js').replace('batching:', `tls: ${tls}, batching:`));
  const { port } = new URL((await startProgram(t, file)).url);
  t.is(await shell(`cd '${app}' && ${request.replace('4000', port)}`), '{"data":{"hello":"Hello, world"}}');
});
