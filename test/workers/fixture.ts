import { fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { ENGINE, until } from '../support/server.js';
import { connect } from '../support/socket.js';
import { secret } from '../support/tokens.js';

/** Both, wherever uWebSockets.js loads. */
export const ENGINES = ENGINE === 'uws' ? ['uws', 'node'] : ['node'];

const PATIENCE_MS = 60_000;

/** Runs app.ts. `ended` resolves once the primary and all its workers have, since they share its output. */
export function runApp(t, { files = [], ...config } = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'molinillo-workers-'));
  const write = (name) => writeFileSync(join(folder, name), '');
  files.forEach(write);
  const primary = fork(new URL(import.meta.resolve('./app.js')), {
    env: { ...process.env, APP: JSON.stringify({ engine: ENGINES[0], folder, secret, ...config }) },
    execArgv: ['--expose-gc'],
    silent: true,
    // In a process group of its own, the whole cluster can be signalled.
    detached: true,
  });
  const lines = [];
  let hasEnded = false;
  const app = {
    primary,
    stderr: '',
    ended: once(primary, 'close').finally(() => (hasEnded = true)),
    write,
    remove: (name) => rmSync(join(folder, name)),
    printed: (type) => lines.filter((line) => line.type === type),
    logged: (pattern) => app.printed('log').filter(({ message }) => pattern.test(message)),
    async until(condition) {
      await until(async () => hasEnded || (await condition()), PATIENCE_MS);
      if (hasEnded && !(await condition())) throw new Error(`The cluster has ended: ${app.stderr}`);
    },
    /** What the primary holds after a full collection. */
    async primaryBytes() {
      primary.send({});
      return (await once(primary, 'message'))[0];
    },
  };
  createInterface(primary.stdout).on('line', (line) => lines.push(JSON.parse(line)));
  primary.stderr.on('data', (chunk) => (app.stderr += chunk));
  t.teardown(async () => {
    try {
      if (!hasEnded) process.kill(-primary.pid, 'SIGKILL');
    } catch (error) {
      if (error.code !== 'ESRCH') throw error;
    }
    await app.ended;
    rmSync(folder, { recursive: true });
  });
  return app;
}

/** Also waits until every worker listens. */
export async function startApp(t, config = {}) {
  const app = runApp(t, config);
  await app.until(() => app.printed('ready').length > 0);
  const [{ url }] = app.printed('listening');
  return Object.assign(app, { url, wsUrl: url.replace('http', 'ws') });
}

/** A socket that knows the `pid` of its worker. `run` gives the result of a query or mutation. */
export async function connectToAny(t, app, payload = undefined) {
  const socket = await connect(t, app.wsUrl, payload);
  async function run(query) {
    socket.subscribe('run', query);
    const [{ payload: result }] = await socket.take(1);
    if (!result.data || result.errors) throw new Error(JSON.stringify(result));
    await socket.next();
    return result.data;
  }
  return Object.assign(socket, { run, pid: (await run('{ pid }')).pid });
}

/** The kernel or the primary chooses the worker, so it takes a few tries. */
export async function connectTo(t, app, pid, payload = undefined) {
  for (let tries = 0; tries < 200; tries++) {
    const socket = await connectToAny(t, app, payload);
    if (socket.pid === pid) return socket;
    socket.ws.terminate();
  }
  throw new Error(`No connection reaches the worker ${pid}.`);
}

export function connectToEach(t, app, payload = undefined) {
  return Promise.all(app.printed('listening').map(({ pid }) => connectTo(t, app, pid, payload)));
}

/** Subscribes to the count, and gives the cursor once the subscription is live. */
export async function subscribeToCount(socket, resume = true) {
  socket.subscribe('count', { query: 'subscription { count }', extensions: { resume } });
  return (await socket.next()).payload.extensions?.cursor;
}

export async function takeCounts(socket, count) {
  return (await socket.take(count)).map(({ payload }) => payload.data?.count ?? payload);
}
