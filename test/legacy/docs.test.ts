import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { makeApp } from '../docs/app.js';
import { readPage } from '../docs/pages.js';
import { runProgram, startProgram } from '../examples/program.js';

test("the manual's client counts down with the manual's server, and ends", async (t) => {
  const [server, client] = readPage('docs/legacy-protocol.md').blocks.map(({ code }) => code);
  const app = makeApp();
  writeFileSync(join(app, 'server.js'), server);
  const { wsUrl } = await startProgram(t, join(app, 'server.js'));
  writeFileSync(join(app, 'client.js'), client.replace('ws://localhost:4000/graphql', wsUrl));
  const program = runProgram(t, join(app, 'client.js'), { FORCE_COLOR: '0' });
  await program.ended;
  t.is(program.output, '3\n2\n1\n');
});
