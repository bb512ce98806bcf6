import { execFileSync, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { closeSync, openSync, readdirSync, rmSync, statSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { Agent } from 'node:http';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import test from 'ava';
import { authenticate, settled } from '../http/fixture.js';
import { ENGINE, gate, until } from '../support/server.js';
import { begin, encode, fieldsFor, hashOf, HELD, MANY, MIB, scratch, start, upload } from './fixture.js';

const bytes = randomBytes(MIB);
const form = encode(fieldsFor(bytes));

/** An upload that stops short of its end. */
function beginMost(t, url, headers = {}) {
  const { outgoing, answer } = begin(t, url, headers);
  outgoing.write(form.subarray(0, -100));
  return { outgoing, answer, finish: () => (outgoing.end(form.subarray(-100)), answer) };
}

async function startChild(t, shellLimit = '') {
  const directory = scratch(t);
  const program = fileURLToPath(import.meta.resolve('./child-server.js'));
  const command = [process.execPath, program, directory];
  const child = spawn('sh', ['-c', `${shellLimit} exec "$@"`, 'sh', ...command], {
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  t.teardown(() => child.kill());
  const [url] = await once(child.stdout, 'data');
  return { child, url: String(url).trim(), stored: () => readdirSync(directory) };
}

test.serial('a client sends no faster than the disk takes', async (t) => {
  const { url } = await start(t);
  // Each thread that does file work waits for this pipe to get a writer.
  const pipe = join(scratch(t), 'pipe');
  execFileSync('mkfifo', [pipe]);
  const blocked = Array.from({ length: Number(process.env.UV_THREADPOOL_SIZE ?? 4) }, () => open(pipe));
  const { outgoing, answer } = begin(t, url);
  const whole = encode(fieldsFor(Buffer.alloc(64 * MIB, 'abc')));
  let sent = 0;
  const sendMore = () =>
    sent < whole.length ? outgoing.write(whole.subarray(sent, (sent += MIB)), sendMore) : outgoing.end();
  sendMore();
  const taken = await settled(() => sent);
  const writer = openSync(pipe, 'w');
  for (const handle of await Promise.all(blocked)) await handle.close();
  closeSync(writer);
  t.true(taken < 32 * MIB, `${taken} bytes were taken`);
  t.is((await answer).body.data.one.hash, hashOf(Buffer.alloc(64 * MIB, 'abc')));
});

test('a large file waits on disk under a name of ours, for its owner alone, and a small one in memory', async (t) => {
  const { url, hold, stored, directory, emptied } = await start(t);
  const operations = { query: HELD, variables: { file: null, unused: null } };
  const map = { 0: ['variables.file'], 1: ['variables.unused'] };
  const answer = upload(t, url, [
    ['operations', operations],
    ['map', map],
    ['0', bytes, '../a.png'],
    ['1', 'b', 'b'],
  ]);
  await hold.reached;
  t.regex(stored().join(), /^molinillo-upload-[\da-f-]{36}$/);
  t.is(statSync(join(directory, stored()[0])).mode & 0o777, 0o600);
  hold.release();
  t.is((await answer).body.data.held.hash, hashOf(bytes));
  await emptied();
});

test('each limit lets its own size through, and answers 413 by name past it', async (t) => {
  const limits = { maxRequestBytes: 50_000 };
  const { url, emptied } = await start(t, { uploads: { maxFileBytes: MIB, maxFiles: 2 }, limits });
  const several = (count) => {
    const names = Array.from({ length: count }, (_, index) => index);
    return [
      ['operations', { query: MANY, variables: { files: names.map(() => null) } }],
      ['map', Object.fromEntries(names.map((name) => [name, [`variables.files.${name}`]]))],
      ...names.map((name) => [name, bytes, 'a']),
    ];
  };
  t.is((await upload(t, url, several(2))).body.data.many.length, 2);
  const padding = ' '.repeat(60_000);
  for (const [fields, option] of [
    [fieldsFor(Buffer.alloc(MIB + 1)), 'uploads.maxFileBytes'],
    [several(3), 'uploads.maxFiles'],
    [[...fieldsFor('a'), ...Array(200).fill(['a', 'a'])], 'uploads.maxFiles'],
    [fieldsFor('a', MANY + padding), 'limits.maxRequestBytes'],
    [[...fieldsFor(bytes), ['other', padding]], 'limits.maxRequestBytes'],
    [Buffer.concat([form, Buffer.from(padding)]), 'limits.maxRequestBytes'],
  ]) {
    const { status, code, message } = await upload(t, url, fields);
    t.deepEqual([status, code, message.includes(option)], [413, 'LIMIT_EXCEEDED', true], message);
  }
  await emptied();
});

test('uploads share maxDiskBytes, and get it back', async (t) => {
  const { url, hold, emptied } = await start(t, { uploads: { maxDiskBytes: 1.5 * MIB } });
  const first = upload(t, url, fieldsFor(bytes, HELD));
  await hold.reached;
  const second = await upload(t, url, form);
  t.like(second, { status: 503, code: 'LIMIT_EXCEEDED' });
  t.regex(second.message, /uploads.maxDiskBytes/);
  hold.release();
  t.is((await first).status, 200);
  await emptied();
  await until(async () => (await upload(t, url, fieldsFor(Buffer.alloc(1.5 * MIB)))).status === 200);
  await until(async () => (await upload(t, url, fieldsFor(Buffer.alloc(2 * MIB)))).status === 413);
});

test('as maxMemoryBytes runs short small files go to disk, and past it a form gets 503', async (t) => {
  const { url, hold, stored, server } = await start(t, { uploads: { maxMemoryBytes: 100_000 } });
  const withQueryOf = (size, query) => fieldsFor('a', query + ' '.repeat(size));
  const first = upload(t, url, withQueryOf(60_000, HELD));
  await hold.reached;
  t.is(stored().length, 1);
  const second = await upload(t, url, withQueryOf(60_000, HELD));
  t.like(second, { status: 503, code: 'LIMIT_EXCEEDED' });
  t.regex(second.message, /uploads.maxMemoryBytes/);
  t.is(server.stats().operations, 1);
  hold.release();
  t.is((await first).body.data.held.hash, hashOf('a'));
  await until(async () => (await upload(t, url, withQueryOf(90_000, HELD))).status === 200);
});

test('nothing is stored until the token, the interceptors and the document have passed', async (t) => {
  const checking = gate();
  const { url, stored, directory, logs } = await start(t, {
    authenticate: (token) => checking.wait().then(() => authenticate(token)),
    requireAuthorization: true,
    httpInterceptors: [
      { onCreate: ({ headers }, request) => headers.cookie && request.setUser(authenticate('ada')) },
    ],
  });
  const slow = beginMost(t, url, { authorization: 'Bearer ada' });
  await checking.reached;
  await settled(() => slow.outgoing.writableLength);
  t.deepEqual(stored(), []);
  checking.release();
  t.is((await slow.finish()).body.data.one.hash, hashOf(bytes));
  t.is((await upload(t, url, form, { cookie: 'a=b' })).status, 200);

  // From here on, any attempt to store is a 500.
  rmSync(directory, { recursive: true });
  t.is((await beginMost(t, url, { authorization: 'Bearer bad' }).answer).status, 401);
  t.is((await beginMost(t, url).answer).status, 401);
  t.is((await upload(t, url, fieldsFor(bytes, '{ nope }'), { cookie: 'a=b' })).status, 400);
  t.deepEqual(logs, []);
  t.like(await upload(t, url, form, { cookie: 'a=b' }), {
    status: 500,
    message: 'The upload could not be stored.',
  });
  t.is(logs[0].err.code, 'ENOENT');
});

// Behind `fetch`, what becomes of an unread body is for the host to say.
if (ENGINE !== 'fetch') {
  test('a connection serves its next request after a refusal in the middle of a form', async (t) => {
    const { url } = await start(t, { authenticate: (token) => sleep(50).then(() => authenticate(token)) });
    const agent = new Agent({ keepAlive: true, maxSockets: 1 });
    t.teardown(() => agent.destroy());
    const refused = begin(t, url, { authorization: 'Bearer bad' }, { agent });
    refused.outgoing.end(encode(fieldsFor(Buffer.alloc(16 * MIB))));
    const [[socket]] = await Promise.all([
      once(refused.outgoing, 'socket'),
      once(refused.outgoing, 'finish'),
    ]);
    t.is((await refused.answer).status, 401);
    const next = begin(t, url, {}, { agent });
    next.outgoing.end(form);
    t.is((await once(next.outgoing, 'socket'))[0], socket);
    t.is((await next.answer).status, 200);
  });
}

test('a client that leaves halfway leaves no file, and nothing runs', async (t) => {
  const { url, stored, emptied, read, server, logs } = await start(t);
  const { outgoing } = beginMost(t, url);
  await until(() => stored().length === 1);
  outgoing.destroy();
  await emptied();
  t.deepEqual([read, logs, server.stats().operations], [[], [], 0]);
});

test('a mutation keeps its file after its client has left', async (t) => {
  const { url, hold, emptied, read, server, stored } = await start(t);
  const { outgoing } = begin(t, url);
  outgoing.end(encode(fieldsFor(bytes, HELD)));
  await hold.reached;
  outgoing.destroy();
  await until(() => server.stats().operations === 0);
  t.is(await settled(() => stored().length), 1);
  hold.release();
  await emptied();
  t.like(read, [{ hash: hashOf(bytes) }]);
});

test('executionTimeout does not count the sending, and a resolver that hangs loses its file', async (t) => {
  const { url, stored, emptied } = await start(t, { limits: { executionTimeout: 1000 } });
  const slow = beginMost(t, url);
  await until(() => stored().length === 1);
  const hung = await upload(t, url, fieldsFor(bytes, HELD));
  t.is(hung.code, 'EXECUTION_TIMEOUT');
  t.is((await slow.finish()).body.data.one.hash, hashOf(bytes));
  await emptied();
});

test('a client that stops sending gets 408', async (t) => {
  const { url, emptied } = await start(t, { limits: { stallTimeout: 200 } });
  const { status, message } = await beginMost(t, url).answer;
  t.is(status, 408);
  t.regex(message, /limits.stallTimeout/);
  await emptied();
});

test('a drain waits for an upload, and one that is cut off leaves no file', async (t) => {
  const { url, server, stored } = await start(t);
  const [finishing] = [beginMost(t, url), beginMost(t, url)];
  await until(() => stored().length === 2);
  const closed = server.close();
  t.is((await finishing.finish()).body.data.one.hash, hashOf(bytes));
  await Promise.all([closed, server.close({ timeout: 0 })]);
  t.deepEqual(stored(), []);
});

test('a write that finds no room gives 507 and leaves no file', async (t) => {
  const { url, stored } = await startChild(t, 'ulimit -f 4096;');
  const { status, message } = await upload(t, url, fieldsFor(Buffer.alloc(8 * MIB)));
  t.is(status, 507);
  t.regex(message, /disk is full/);
  await until(() => stored().length === 0);
  t.is((await upload(t, url, form)).body.data.one.hash, hashOf(bytes));
});

test('a process that exits leaves no file', async (t) => {
  const { child, url, stored } = await startChild(t);
  beginMost(t, url);
  await until(() => stored().length === 1);
  child.stdin.end();
  await once(child, 'exit');
  t.deepEqual(stored(), []);
});
