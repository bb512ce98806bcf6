import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { makeApp } from '../docs/app.js';
import { readPage } from '../docs/pages.js';
import { shell, startProgram } from '../examples/program.js';

test("the manual's command gets the answer that it shows from the manual's server", async (t) => {
  const [server, command] = readPage('docs/uploads.md').blocks.map(({ code }) => code);
  const app = makeApp();
  writeFileSync(join(app, 'server.js'), server);
  const { url } = await startProgram(t, join(app, 'server.js'));
  const printed = await shell(`cd '${app}'\n${command.replace('localhost:4000/graphql', url)}`);
  t.is(printed, /^# (.*)/m.exec(command)[1]);
});
