import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { shell, startProgram } from '../examples/program.js';
import { makeApp } from './app.js';
import { readPage } from './pages.js';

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
