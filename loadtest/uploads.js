// Sends large files at once to a resolver that reads them, and checks how far the server's memory rises.
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { request } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { ServerProcess } from './process/server-process.js';

const MIB = 1024 * 1024;
const UPLOADS = 10;
const FILE_MIB = 100;
const MAX_GROWTH = 150 * MIB;
const ENGINES = ['uws', 'node'];

const engines = process.argv.length > 2 ? process.argv.slice(2) : ENGINES;
if (engines.some((engine) => !ENGINES.includes(engine))) {
  console.log('Usage: node loadtest/uploads.js [uws] [node]');
  process.exit(2);
}

const content = Array(FILE_MIB).fill(randomBytes(MIB));
const expected = content.reduce((hash, piece) => hash.update(piece), createHash('sha256')).digest('hex');
const part = (disposition) => `--form-boundary\r\nContent-Disposition: form-data; ${disposition}\r\n\r\n`;
const operations = { query: 'mutation ($file: Upload!) { hash(file: $file) }', variables: { file: null } };
const form = [
  `${part('name="operations"')}${JSON.stringify(operations)}\r\n`,
  `${part('name="map"')}{"0":["variables.file"]}\r\n`,
  part('name="0"; filename="large.bin"'),
  ...content,
  '\r\n--form-boundary--\r\n',
];

async function upload(port) {
  const headers = { 'content-type': 'multipart/form-data; boundary=form-boundary', 'graphql-preflight': '1' };
  const outgoing = request(`http://127.0.0.1:${port}/graphql`, { method: 'POST', headers });
  const [[response]] = await Promise.all([once(outgoing, 'response'), pipeline(form, outgoing)]);
  return (await json(response)).data?.hash === expected;
}

for (const engine of engines) {
  const directory = mkdtempSync(join(tmpdir(), 'molinillo-uploads-'));
  const server = new ServerProcess();
  try {
    await server.start(new URL('./uploads/server.js', import.meta.url), { engine, directory });
    const { rss } = await server.call('memoryAfterGc');
    const results = await Promise.all(Array.from({ length: UPLOADS }, () => upload(server.port)));
    const growth = (await server.call('ask', 'peakRss')) - rss;
    for (let tries = 0; tries < 100 && readdirSync(directory).length > 0; tries++) await sleep(50);
    const [intact, left] = [results.filter(Boolean).length, readdirSync(directory).length];
    const passed = intact === UPLOADS && left === 0 && growth < MAX_GROWTH;
    console.log(
      `${passed ? 'ok    ' : 'FAILED'}  ${engine}: ${intact} of ${UPLOADS} files of ${FILE_MIB} MiB intact, ` +
        `${left} left on disk, peak resident memory up by ${Math.round(growth / MIB)} MiB`,
    );
    if (!passed) process.exitCode = 1;
  } finally {
    await server.stop();
    rmSync(directory, { recursive: true, force: true });
  }
}
