// The entry point of a server's process. It answers the calls of ServerProcess.
import { writeFile } from 'node:fs/promises';
import { Session } from 'node:inspector/promises';
import { createRequire } from 'node:module';
import { setTimeout as sleep } from 'node:timers/promises';
import { eventAt } from '../app/operations.js';

let server;
let session;

function inspect(method, params) {
  if (!session) (session = new Session()).connect();
  return session.post(method, params);
}

function assertOneGraphql() {
  const loaded = Object.keys(createRequire(import.meta.url).cache);
  const copies = loaded.filter((path) => /node_modules.graphql.version\.js$/.test(path));
  if (copies.length > 1) throw new Error(`Several copies of graphql are loaded: ${copies.join(', ')}`);
}

const calls = {
  async start(module, options) {
    server = await (await import(module)).start(options);
    assertOneGraphql();
    return server.port;
  },

  async publish(field, first, count) {
    await server.publish(
      field,
      Array.from({ length: count }, (_, index) => eventAt(field, first + index)),
    );
  },

  /** Calls a method of what `start` returned. */
  ask: (method, ...args) => server[method](...args),

  cpuMicroseconds() {
    const { user, system } = process.cpuUsage();
    return user + system;
  },

  async memoryAfterGc() {
    // Unlike gc(), this also shrinks the young generation, whose growth would be counted against the sockets.
    await inspect('HeapProfiler.collectGarbage');
    // Pages go back to the system on another thread.
    await sleep(100);
    return process.memoryUsage();
  },

  async startProfile() {
    await inspect('Profiler.enable');
    await inspect('Profiler.setSamplingInterval', { interval: 250 });
    await inspect('Profiler.start');
  },

  async stopProfile(path) {
    const { profile } = await inspect('Profiler.stop');
    await writeFile(path, JSON.stringify(profile));
  },
};

process.on('message', async ({ id, name, args }) => {
  try {
    process.send({ id, value: await calls[name](...args) });
  } catch (error) {
    process.send({ id, error: error.stack ?? String(error) });
  }
});
process.on('disconnect', () => process.exit());
