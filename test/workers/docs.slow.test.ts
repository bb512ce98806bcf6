import { writeFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import test from 'ava';
import { makeApp } from '../docs/app.js';
import { readPage } from '../docs/pages.js';
import { startProgram } from '../examples/program.js';
import { post, until } from '../support/server.js';
import { connect } from '../support/socket.js';

test("the manual's program has a worker for each core, carries an event to each, and drains", async (t) => {
  const file = join(makeApp(), 'server.js');
  writeFileSync(file, readPage('docs/cluster.md').blocks[0].code);
  const program = await startProgram(t, file);
  const workers = availableParallelism();
  await until(() => program.output.split(` serves ${program.url}\n`).length - 1 === workers, 100_000);

  const sockets = new Map();
  await until(async () => {
    const socket = await connect(t, program.wsUrl);
    socket.subscribe('who', '{ worker }');
    const [{ payload }] = await socket.take(2);
    sockets.get(payload.data.worker)?.ws.terminate();
    return sockets.set(payload.data.worker, socket).size === workers;
  });
  for (const socket of sockets.values()) {
    socket.subscribe('1', { query: 'subscription { said }', extensions: { resume: true } });
    await socket.next();
  }
  t.deepEqual((await post(program.url, 'mutation { say(text: "Hello") }')).body, { data: { say: true } });
  for (const socket of sockets.values()) t.deepEqual((await socket.next()).payload.data, { said: 'Hello' });

  program.child.kill('SIGTERM');
  for (const socket of sockets.values()) t.is((await socket.closed).code, 1001);
  t.deepEqual(await program.ended, [0, null]);
});
