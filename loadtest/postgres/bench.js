// Measures the Postgres broker, on a PostgreSQL of its own with default settings, over loopback.
import { mkdirSync, writeFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import pg from 'pg';
import { migrate } from '../../dist/lib/postgres/index.js';
import { postgresDirectory, startPostgres } from '../../test/support/postgres-server.js';
import { ServerProcess } from '../process/server-process.js';
import { WORKLOADS } from './workloads.js';

const NAMES = Object.keys(WORKLOADS);
const RESULTS = new URL('../results/', import.meta.url);
const SETUP = `
  drop table if exists issues;
  drop schema if exists molinillo cascade;
  create table issues (id int primary key, board_id int not null, title text not null, version int not null);
  insert into issues select id, id % 10, repeat('x', 100), 0 from generate_series(1, 2000) id`;

const { only, quick } = parseArgs({
  options: { only: { type: 'string', default: NAMES.join() }, quick: { type: 'boolean' } },
}).values;
const chosen = only.split(',');
if (!chosen.every((name) => NAMES.includes(name))) {
  console.error(`Usage: npm run bench:postgres -- [--quick] [--only ${NAMES}]`);
  process.exit(2);
}

/** Gives a workload an empty database, and ends what it started. */
async function measure(workload, { url }) {
  const clients = [];
  const nodes = [];
  async function connect() {
    const client = new pg.Client(url);
    clients.push(client);
    await client.connect();
    return client;
  }
  async function startNode(history = true) {
    const node = new ServerProcess();
    nodes.push(node);
    await node.start(new URL('./app.js', import.meta.url), { url, history });
    return node;
  }
  await (await connect()).query(SETUP);
  await migrate(url);
  const rows = await workload({ connect, startNode, scale: quick ? 0.1 : 1 });
  await Promise.all([...nodes.map((node) => node.stop()), ...clients.map((client) => client.end())]);
  return rows;
}

if (postgresDirectory) {
  const server = await startPostgres([]);
  const [{ server_version: version }] = await server.admin('show server_version');
  const lines = [
    `PostgreSQL ${version}, Node.js ${process.versions.node}`,
    '',
    '| Workload | Figure |',
    '| --- | ---: |',
  ];
  console.log(lines.join('\n'));
  for (const name of chosen) {
    for (const [what, figure] of await measure(WORKLOADS[name], server)) {
      lines.push(`| ${what} | ${figure} |`);
      console.log(lines.at(-1));
    }
  }
  await server.stop();
  const isComplete = !quick && chosen.length === NAMES.length;
  mkdirSync(RESULTS, { recursive: true });
  writeFileSync(
    new URL(isComplete ? 'postgres.md' : 'postgres-partial.md', RESULTS),
    `${lines.join('\n')}\n`,
  );
} else {
  console.log('PostgreSQL is not installed, so its workloads are left out');
}
