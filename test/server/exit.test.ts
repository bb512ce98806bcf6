import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { Agent, get } from 'node:http';
import { connect as connectTcp } from 'node:net';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import test from 'ava';
import { complete, listen, next } from '../socket/fixture.js';
import { engine } from '../support/server.js';
import { connect, openSocket } from '../support/socket.js';

const SCRIPT = fileURLToPath(import.meta.resolve('./child-server.js'));

/** A server in a process of its own, with a mutation under way on a socket that also has a subscription. */
async function startBusyChild(t, timeout) {
  const child = spawn(process.execPath, [SCRIPT, timeout, engine], {
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  t.teardown(() => child.kill('SIGKILL'));
  const exited = once(child, 'exit');
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  const url = (await lines.next()).value;
  const wsUrl = url.replace('http', 'ws');
  const socket = await connect(t, wsUrl, { token: 'ada' });
  await listen(socket, 's');
  socket.subscribe('m', 'mutation { slow }');
  await lines.next();
  return { child, exited, url, wsUrl, socket };
}

test('with a mutation, a socket, an SSE stream and a busy keep-alive client: answered, 1001, exit', async (t) => {
  const { child, exited, url, socket } = await startBusyChild(t, 600_000);
  const stream = await fetch(`${url}?query=subscription{events}`, {
    headers: { accept: 'text/event-stream', authorization: 'bob' },
  });
  const agent = new Agent({ keepAlive: true, maxSockets: 1 });
  t.teardown(() => agent.destroy());
  async function query() {
    const [response] = await once(get(`${url}?query={hello}`, { agent }), 'response');
    await once(response.resume(), 'end');
    return response;
  }

  let response = await query();
  child.kill('SIGTERM');
  while (response.headers.connection !== 'close') response = await query();
  t.is(response.statusCode, 503);
  child.kill('SIGUSR2');

  t.is((await socket.closed).code, 1001);
  t.deepEqual(socket.inbox, [next('m', { slow: true }), complete('m')]);
  t.notRegex(await stream.text(), /complete/);
  t.deepEqual(await exited, [0, null]);
});

test('with work that never ends and clients that never leave, it exits at the deadline', async (t) => {
  const { child, exited, url, wsUrl, socket } = await startBusyChild(t, 50);
  const { port } = new URL(url);
  for (const sent of [
    '',
    'GET /gra',
    'POST /graphql HTTP/1.1\r\nHost: a\r\nContent-Type: application/json\r\nContent-Length: 9\r\n\r\n{',
  ]) {
    const tcp = connectTcp({ port, host: '127.0.0.1', allowHalfOpen: true }).on('error', () => {});
    t.teardown(() => tcp.destroy());
    await once(tcp, 'connect');
    tcp.write(sent);
  }
  (await openSocket(t, wsUrl)).ws.pause();
  child.kill('SIGTERM');
  t.is((await socket.closed).code, 1001);
  t.deepEqual(await exited, [0, null]);
});
