import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { until } from '../support/server.js';
import { startProgram } from './program.js';

export const TRACKER = 'examples/tracker/server.js';

/** Starts the tracker on a PGlite in a temporary folder, unless `env` has a DATABASE_URL. */
export async function startTracker(t, env = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'molinillo-tracker-'));
  // Teardowns run last to first, so this one follows the end of the process.
  t.teardown(() => rmSync(folder, { recursive: true, force: true }));
  const settings = { DATABASE_URL: '', TRACKER_DATA: folder, ...env };
  let program = await startProgram(t, TRACKER, settings, 'pipe');
  const { url, wsUrl } = program;
  const { port } = new URL(url);
  await until(() => program.output.includes('sql> '));

  return {
    url,
    wsUrl,
    port,
    settings,
    /** The statement that the server suggests. */
    printedSql: /^ +(update .*)/m.exec(program.output)![1],
    output: () => program.output,
    /** Types a line at the server's prompt, and gives what it prints. */
    async sql(line) {
      const start = program.output.length;
      program.child.stdin!.write(`${line}\n`);
      await until(() => program.output.slice(start).includes('sql> '));
      return program.output.slice(start).replace('sql> ', '').trim();
    },
    stop(signal: NodeJS.Signals = 'SIGTERM') {
      program.child.kill(signal);
      return program.ended;
    },
    /** Starts it again on the same data. The port is new, since another test may have taken the old one. */
    async start() {
      program = await startProgram(t, TRACKER, settings, 'pipe');
      await until(() => program.output.includes('sql> '));
      return Number(new URL(program.url).port);
    },
  };
}
