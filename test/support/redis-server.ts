import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer, type AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Redis } from 'ioredis';

interface RedisOptions {
  readonly password?: string;
  /** Starts it in cluster mode, with no slots and no peers. */
  readonly cluster?: boolean;
  /** Starts a Sentinel in its place. */
  readonly sentinel?: boolean;
  /** Lines of its configuration file. */
  readonly config?: string[];
}

export interface RedisServer {
  readonly port: number;
  readonly url: string;
  /** Runs one command on a connection of its own. */
  call(command: string, ...args: (string | number | Buffer)[]): Promise<unknown>;
  /** Kills the server. Its data is gone, unless the test called SAVE. */
  stop(): Promise<void>;
  /** Starts a stopped server again, on the same port. */
  start(): Promise<void>;
  restart(): Promise<void>;
}

const running = new Set<ChildProcess>();
let root: string | undefined;

process.on('exit', () => {
  for (const child of running) child.kill('SIGKILL');
  if (root) rmSync(root, { recursive: true, force: true });
});

/** Starts an empty Redis on a free loopback port. Stop it with `t.teardown(() => redis.stop())`. */
export async function startRedis(options: RedisOptions = {}): Promise<RedisServer> {
  const { password, cluster, sentinel, config = [] } = options;
  root ??= mkdtempSync(join(tmpdir(), 'molinillo-redis-'));
  const dir = mkdtempSync(join(root, 'data-'));
  const file = join(dir, 'redis.conf');
  writeFileSync(file, config.join('\n'));
  const common = [file, ...(sentinel ? ['--sentinel'] : ['--save', '']), '--bind', '127.0.0.1', '--dir', dir];
  if (password) common.push('--requirepass', password);
  let args: string[] = [];

  let port = 0;
  let child: ChildProcess | undefined;
  // Another process can take the port between our look and Redis's bind.
  for (let attempt = 1; !child; attempt++) {
    port = await freePort();
    args = [...common, '--port', String(port)];
    if (cluster) args.push('--cluster-enabled', 'yes', '--cluster-port', String(await freePort()));
    try {
      child = await launch(args);
    } catch (error) {
      if (attempt === 5) throw error;
    }
  }

  const server: RedisServer = {
    port,
    url: `redis://${password ? `:${encodeURIComponent(password)}@` : ''}127.0.0.1:${port}`,
    async call(command, ...rest) {
      const client = new Redis(server.url, { retryStrategy: () => null, disconnectTimeout: 0 });
      // The call rejects too.
      client.on('error', () => {});
      try {
        return await client.call(command, ...rest);
      } finally {
        client.disconnect();
      }
    },
    async stop() {
      if (!child || !running.has(child)) return;
      const exited = once(child, 'exit');
      child.kill('SIGKILL');
      await exited;
    },
    async start() {
      child = await launch(args);
    },
    async restart() {
      await server.stop();
      await server.start();
    },
  };
  return server;
}

export async function freePort(): Promise<number> {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address() as AddressInfo;
  await once(probe.close(), 'close');
  return port;
}

function launch(args: string[]): Promise<ChildProcess> {
  const child = spawn('redis-server', args, {
    stdio: ['ignore', 'pipe', 'ignore'],
  });
  running.add(child);
  return new Promise((resolve, reject) => {
    let output = '';
    child.stdout.on('data', (chunk) => {
      output += chunk;
      if (/Ready to accept connections|Sentinel ID is/.test(output)) resolve(child);
    });
    child.on('error', reject);
    child.on('exit', () => {
      running.delete(child);
      reject(new Error(`redis-server did not start:\n${output}`));
    });
  });
}
