import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import test from 'ava';
import { create, testOn } from './fixture.js';

const SCRIPT = fileURLToPath(import.meta.resolve('./choice-child.js'));
const SERVED = { triesWithoutPort: 0, engine: 'node', answer: { data: { a: null } } };

async function withoutBinary(...engine) {
  return JSON.parse((await promisify(execFile)(process.execPath, [SCRIPT, ...engine])).stdout);
}

test('where the binary does not load, auto serves on node, with one warning that says why and what it costs', async (t) => {
  const report = await withoutBinary();
  t.like(report, { ...SERVED, tries: 1 });
  t.is(report.warnings.length, 1);
  t.regex(report.warnings[0], /GLIBC_2\.38.*does not load.*CPU.*"engine"/);
  t.regex(report.error, /"server\.app".*"fallback"/);
});

test("'node' never tries the binary", async (t) => {
  const report = await withoutBinary('node');
  t.like(report, { ...SERVED, tries: 0 });
  t.deepEqual(report.warnings, []);
});

test("'uws' throws from createServer", async (t) => {
  const { error, triesWithoutPort } = await withoutBinary('uws');
  t.regex(error, /uWebSockets\.js does not load/);
  t.is(triesWithoutPort, undefined);
});

testOn('uws')('where the binary loads, auto is uWebSockets.js', (t) => {
  const { server, logs } = create(t);
  t.deepEqual([server.engine, typeof server.app.get, logs], ['uws', 'function', []]);
});

test('a listen that close overtakes rejects, and leaves no port open', async (t) => {
  const { server } = create(t, { engine: 'node' });
  await Promise.all([t.throwsAsync(server.listen({ port: 0 }), { message: /closed/ }), server.close()]);
});
