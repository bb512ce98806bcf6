// Sends the costliest requests that the default limits let in, and reports how long each holds the event loop.
import { parseArgs } from 'node:util';
import { HOST } from './clients/connection.js';
import { bodyOf, requests } from './hostile/requests.js';
import { ServerProcess } from './process/server-process.js';

const USAGE = `Usage: node loadtest/hostile.js [flags]

  --only <a,b>   the requests whose name has one of these in it
  --limit <ms>   fail if one holds the event loop for longer in any run (default: 120)
  --runs <n>     new servers for each request (default: 3)
  --help`;

/** Enough for a plan to become hot and be compiled. */
const SENDS = 10;
/** A body over this is costly to read rather than to compile. */
const LARGE_BODY = 512 * 1024;

const { only, limit, runs, help } = parseArgs({
  options: {
    only: { type: 'string', default: '' },
    limit: { type: 'string', default: '120' },
    runs: { type: 'string', default: '3' },
    help: { type: 'boolean' },
  },
}).values;
const names = Object.keys(requests).filter((name) => only.split(',').some((part) => name.includes(part)));
if (help || names.length === 0 || !(limit > 0) || !(runs >= 1)) {
  console.log(USAGE);
  process.exit(help ? 0 : 2);
}

async function send(port, body) {
  const response = await fetch(`http://${HOST}:${port}/graphql`, {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body,
  });
  const { data, errors } = await response.json();
  if (response.status >= 500) throw new Error(`The server answered ${response.status}`);
  return data === undefined ? errors[0].extensions.code : errors ? 'answered, with errors' : 'answered';
}

/** A new process for each, so that none gains from code that another has warmed up. */
async function measure(name) {
  const server = new ServerProcess({ nodeFlags: ['--max-old-space-size=256'] });
  try {
    await server.start(new URL('./hostile/server.js', import.meta.url));
    await send(server.port, '{"query":"{a}"}');
    const body = bodyOf(name);
    let outcome;
    await server.call('ask', 'longestHold');
    const sends = body.length > LARGE_BODY ? 2 : SENDS;
    for (let i = 0; i < sends; i++) outcome = await send(server.port, body);
    const { wall, cpu } = await server.call('ask', 'longestHold');
    // On a busy machine the clock also counts the time that other processes had.
    return { name, wall, cpu, held: Math.min(wall, cpu), outcome };
  } catch (error) {
    return { name, wall: NaN, cpu: NaN, held: Infinity, outcome: `FAILED: ${error.message}` };
  } finally {
    await server.stop();
  }
}

async function measureWorst(name) {
  const results = [];
  for (let run = 0; run < runs; run++) results.push(await measure(name));
  return results.reduce((worst, result) => (result.held > worst.held ? result : worst));
}

const row = (name, wall, cpu, outcome) =>
  `${name.padEnd(40)}${wall.padStart(8)}${cpu.padStart(8)}  ${outcome}`;

console.log(row('Longest hold of the event loop, in ms', 'clock', 'CPU', 'Outcome'));
let worst = { held: 0 };
for (const name of names) {
  const result = await measureWorst(name);
  console.log(row(name, result.wall.toFixed(0), result.cpu.toFixed(0), result.outcome));
  if (result.held > worst.held) worst = result;
}
console.log(
  `\nWorst of ${names.length}: ${worst.name}, ${worst.held.toFixed(0)} ms (the lesser of clock and CPU)`,
);
process.exitCode = worst.held > limit ? 1 : 0;
