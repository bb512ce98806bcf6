import { type ChildProcess, execFile, execFileSync, spawn } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import {
  appendFileSync,
  chownSync,
  existsSync,
  mkdtempSync,
  readdirSync,
  realpathSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, dirname, join } from 'node:path';
import { promisify } from 'node:util';
import pg from 'pg';

const DEBIAN_HOME = '/usr/lib/postgresql';
export const PASSWORD = 'pw-7f3a9c';

function findDirectory(program: string, others: string[]) {
  const directories = [...(process.env.PATH ?? '').split(delimiter), ...others];
  const path = directories.map((directory) => join(directory, program)).find(existsSync);
  // A link on PATH may have been made for this program alone.
  return path && dirname(realpathSync(path));
}

const debianVersions = existsSync(DEBIAN_HOME) ? readdirSync(DEBIAN_HOME).sort().reverse() : [];
/** Where PostgreSQL's programs are: on PATH, or else where Debian keeps them. */
export const postgresDirectory = findDirectory(
  'initdb',
  debianVersions.map((version) => join(DEBIAN_HOME, version, 'bin')),
);
export const pgBouncerDirectory = findDirectory('pgbouncer', ['/usr/sbin']);

/** Neither PostgreSQL nor PgBouncer runs as root. */
const nobodysId = (flag: string) => Number(execFileSync('id', [flag, 'nobody']));
const user = process.getuid?.() === 0 ? { uid: nobodysId('-u'), gid: nobodysId('-g') } : undefined;

const running = new Set<ChildProcess>();
const homes: string[] = [];

process.on('exit', () => {
  for (const child of running) child.kill('SIGQUIT');
  for (const home of homes) rmSync(home, { recursive: true, force: true, maxRetries: 5 });
});

function makeHome() {
  const home = mkdtempSync(join(tmpdir(), 'molinillo-postgres-'));
  if (user) chownSync(home, user.uid, user.gid);
  homes.push(home);
  return home;
}

function launch(program: string, args: string[], cwd: string, ready: RegExp): Promise<ChildProcess> {
  const child = spawn(program, args, { ...user, cwd, stdio: ['ignore', 'ignore', 'pipe'] });
  running.add(child);
  return new Promise((resolve, reject) => {
    let output = '';
    child.stderr.on('data', (chunk) => {
      output = output.slice(-4000) + chunk;
      if (ready.test(output)) resolve(child);
    });
    child.on('error', reject);
    child.on('exit', () => {
      running.delete(child);
      reject(new Error(`${program} did not start:\n${output}`));
    });
  });
}

/** The ports are below those of outgoing connections, one of which could otherwise take a stopped server's. */
async function onFreePort<T>(start: (port: number) => Promise<T>): Promise<T> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await start(randomInt(20_000, 32_000));
    } catch (error) {
      if (attempt === 5) throw error;
    }
  }
}

async function end(child: ChildProcess | undefined, signal: NodeJS.Signals) {
  if (!child || !running.has(child)) return;
  const exited = once(child, 'exit');
  child.kill(signal);
  await exited;
}

/** A PostgreSQL on a free loopback port. `url` is for the role `app`, which owns the database and is no superuser. */
export class PostgresServer {
  port = 0;
  readonly #home = makeHome();
  readonly #data = join(this.#home, 'data');
  readonly #snapshot = join(this.#home, 'snapshot');
  #child: ChildProcess | undefined;

  get url() {
    return this.urlOf();
  }

  urlOf({ role = 'app', password = PASSWORD, port = this.port } = {}) {
    return `postgres://${role}:${password}@127.0.0.1:${port}/app`;
  }

  async create(settings: string[]) {
    const passwordFile = join(this.#home, 'password');
    writeFileSync(passwordFile, PASSWORD);
    const flags = '--no-sync --username=admin --auth=password --encoding=UTF8 --locale=C'.split(' ');
    await this.run('initdb', ...flags, `--pwfile=${passwordFile}`, this.#data);
    const lines = ["listen_addresses = '127.0.0.1'", "unix_socket_directories = ''", ...settings];
    appendFileSync(join(this.#data, 'postgresql.conf'), `${lines.join('\n')}\n`);
    await onFreePort((port) => {
      this.port = port;
      return this.start();
    });
    const admin = this.urlOf({ role: 'admin' }).replace(/app$/, 'postgres');
    await queryOnce(admin, `create role app login password '${PASSWORD}'`);
    await queryOnce(admin, 'create database app owner app');
  }

  /** Runs one of PostgreSQL's programs. */
  async run(program: string, ...args: string[]) {
    return this.#exec(join(postgresDirectory ?? '', program), ...args);
  }

  /** Runs SQL as the superuser. */
  admin(text: string) {
    return queryOnce(this.urlOf({ role: 'admin' }), text);
  }

  async start() {
    const args = ['-D', this.#data, '-p', String(this.port)];
    this.#child = await launch(
      join(postgresDirectory ?? '', 'postgres'),
      args,
      this.#home,
      /ready to accept/,
    );
  }

  stop() {
    return end(this.#child, 'SIGINT');
  }

  /** Stops with no checkpoint, so the next start recovers from the write-ahead log. */
  crash() {
    return end(this.#child, 'SIGQUIT');
  }

  /** Copies the files of a stopped server. */
  async takeSnapshot() {
    rmSync(this.#snapshot, { recursive: true, force: true });
    await this.#exec('cp', '-a', this.#data, this.#snapshot);
  }

  /** Puts the snapshot in the place of a stopped server's files. */
  async restoreSnapshot() {
    rmSync(this.#data, { recursive: true });
    await this.#exec('mv', this.#snapshot, this.#data);
  }

  /** Starts a stopped server as a standby and promotes it, which begins a new timeline. */
  async startPromoted() {
    await this.#exec('touch', join(this.#data, 'standby.signal'));
    await this.start();
    await this.admin('select pg_promote()');
  }

  async #exec(program: string, ...args: string[]) {
    const { stdout } = await promisify(execFile)(program, args, { ...user, cwd: this.#home });
    return stdout;
  }
}

export async function startPostgres(settings = ['fsync = off']) {
  const server = new PostgresServer();
  await server.create(settings);
  return server;
}

/** Starts a PgBouncer in transaction mode, which gives each transaction the next of its server connections. */
export function startPgBouncer(server: PostgresServer) {
  return onFreePort((port) => launchPgBouncer(server, port));
}

async function launchPgBouncer(server: PostgresServer, port: number) {
  const home = makeHome();
  writeFileSync(join(home, 'users'), `"app" "${PASSWORD}"\n`);
  writeFileSync(
    join(home, 'pgbouncer.ini'),
    `[databases]
app = host=127.0.0.1 port=${server.port}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = ${port}
unix_socket_dir =
auth_type = plain
auth_file = users
pool_mode = transaction
default_pool_size = 4
server_round_robin = 1
`,
  );
  const child = await launch(
    join(pgBouncerDirectory ?? '', 'pgbouncer'),
    ['pgbouncer.ini'],
    home,
    /process up/,
  );
  return { url: server.urlOf({ port }), stop: () => end(child, 'SIGKILL') };
}

/** Runs SQL on a connection of its own, and gives the rows of a single statement. */
export async function queryOnce(url: string, text: string, values?: unknown[]) {
  const client = new pg.Client(url);
  // The query rejects too.
  client.on('error', () => {});
  await client.connect();
  try {
    return (await client.query(text, values)).rows;
  } finally {
    await client.end();
  }
}
