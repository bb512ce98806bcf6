// Sends the costliest requests that the default limits let in, and reports how long each holds the event loop.
import { createInterface } from 'node:readline';
import { Readable } from 'node:stream';
import { parseArgs } from 'node:util';
import { HOST } from './clients/connection.js';
import { bodyOf, liveRequests, requests } from './hostile/requests.js';
import { measureYardstick } from './hostile/yardstick.js';
import { ServerProcess } from './process/server-process.js';

const USAGE = `Usage: node loadtest/hostile.js [flags]

  --only <a,b>   the requests whose name has one of these in it
  --limit <n>    fail if one holds the event loop, in any run, for longer than n 66 KB results take (default: 600)
  --runs <n>     new servers for each request (default: 3)
  --help`;

/** Enough for a plan to become hot and be compiled. */
const SENDS = 10;
const TIMEOUT_MS = 60_000;
/** A body over this is costly to read rather than to compile. */
const LARGE_BODY = 512 * 1024;

const { only, limit, runs, help } = parseArgs({
  options: {
    only: { type: 'string', default: '' },
    limit: { type: 'string', default: '600' },
    runs: { type: 'string', default: '3' },
    help: { type: 'boolean' },
  },
}).values;
const names = Object.keys(requests).filter((name) => only.split(',').some((part) => name.includes(part)));
if (help || names.length === 0 || !(limit > 0) || !(runs >= 1)) {
  console.log(USAGE);
  process.exit(help ? 0 : 2);
}

function post(port, body, accept = 'application/json') {
  const headers = { 'content-type': 'application/json', accept };
  const signal = AbortSignal.timeout(TIMEOUT_MS);
  return fetch(`http://${HOST}:${port}/graphql`, { method: 'POST', headers, body, signal });
}

async function send(port, body) {
  const response = await post(port, body);
  const { data, errors } = await response.json();
  if (response.status >= 500) throw new Error(`The server answered ${response.status}`);
  return data === undefined ? errors[0].extensions.code : errors ? 'answered, with errors' : 'answered';
}

async function sendRepeatedly(server, body) {
  const sends = body.length > LARGE_BODY ? 2 : SENDS;
  let outcome;
  for (let i = 0; i < sends; i++) outcome = await send(server.port, body);
  return outcome;
}

/** Makes a change after each result of a live query. */
async function follow(server, body) {
  const response = await post(server.port, body, 'text/event-stream');
  const kinds = [];
  const lines = createInterface({ input: Readable.fromWeb(response.body) });
  // The server is stopped with the stream still open.
  lines.on('error', () => {});
  for await (const line of lines) {
    if (!line.startsWith('data: {')) continue;
    const { errors, patch } = JSON.parse(line.slice('data: '.length));
    if (errors) throw new Error(errors[0].message);
    if (kinds.push(patch ? 'patch' : 'whole') === SENDS) return `followed, with ${kinds.at(-1)} results`;
    await server.call('ask', 'change');
  }
  throw new Error(`The stream ended after ${kinds.length} results`);
}

/** A new process for each, so that none gains from code that another has warmed up. */
async function measure(name) {
  const server = new ServerProcess({ nodeFlags: ['--max-old-space-size=256'] });
  try {
    const live = Object.hasOwn(liveRequests, name);
    await server.start(new URL('./hostile/server.js', import.meta.url), { live });
    await send(server.port, '{"query":"{a}"}');
    const body = bodyOf(name);
    await server.call('ask', 'longestHold');
    const outcome = await (live ? follow : sendRepeatedly)(server, body);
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

const yardstick = await measureYardstick();
console.log(
  `A 66 KB result by POST takes ${yardstick.toFixed(3)} ms, so the limit is ${(limit * yardstick).toFixed(0)} ms.\n`,
);
console.log(row('Longest hold of the event loop, in ms', 'clock', 'CPU', 'Outcome'));
let worst = { held: 0 };
for (const name of names) {
  const result = await measureWorst(name);
  console.log(row(name, result.wall.toFixed(0), result.cpu.toFixed(0), result.outcome));
  if (result.held > worst.held) worst = result;
}
const ratio = worst.held / yardstick;
console.log(
  `\nWorst of ${names.length}: ${worst.name}, ${worst.held.toFixed(0)} ms (the lesser of clock and CPU).`,
);
console.log(`That is ${ratio.toFixed(0)} times the 66 KB result.`);
process.exitCode = ratio > limit ? 1 : 0;
