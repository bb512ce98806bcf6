import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { HOST } from '../clients/connection.js';
import { startChild, stopChild } from './children.js';

export const redisVersion = () =>
  spawnSync('redis-server', ['--version'], { encoding: 'utf8' }).stdout?.match(/v=(\S+)/)?.[1];

async function freePort() {
  const server = createServer().listen(0, HOST);
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/** A redis-server that saves nothing. It runs on the core of this process. */
export async function startRedis() {
  const port = await freePort();
  const child = startChild('redis-server', ['--bind', HOST, '--port', String(port), '--save', ''], {
    cwd: tmpdir(),
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  await new Promise((resolve, reject) => {
    let log = '';
    child.stdout.on('data', (chunk) => (log += chunk).includes('Ready to accept') && resolve());
    child.once('error', reject);
    child.once('exit', () => reject(new Error(`redis-server did not start:\n${log}`)));
  });
  return { url: `redis://${HOST}:${port}`, stop: () => stopChild(child) };
}
