// Measures live queries, patches, @perViewer fields and presence, and checks every message that the clients get.
import { parseArgs } from 'node:util';
import { board, largeBoards, largeBoardsPerViewer, storeBoards } from './live/boards.js';
import { events } from './live/events.js';
import { invalidations } from './live/invalidations.js';
import { presence } from './live/presence.js';
import { divideCores } from './process/cores.js';

const WORKLOADS = {
  invalidations,
  events,
  board,
  store: storeBoards,
  presence,
  large: largeBoards,
  'large-per-viewer': largeBoardsPerViewer,
};
const QUICK_WORKLOADS = ['invalidations', 'events', 'board'];
/** `large-per-viewer` resolves eight million fields before it can begin, so it runs only when it is named. */
const DEFAULT_WORKLOADS = [...QUICK_WORKLOADS, 'store', 'presence', 'large'];
const FULL = { minWarmUpMs: 500, maxWarmUpMs: 1500, rounds: 5, roundMs: 200 };
const QUICK = { minWarmUpMs: 100, maxWarmUpMs: 100, rounds: 1, roundMs: 150 };

const USAGE = `Usage: node loadtest/live.js [flags]

  --only <a,b>  workloads: ${Object.keys(WORKLOADS).join(', ')} (default: all but the last)
  --quick       one short round, without presence and the large boards: it checks the answers, and its figures mean little
  --profile     after the measured rounds, profile the server of each row
  --help

CPU is that of the server's process. The rows of a table take turns, and each figure is the median of ${FULL.rounds} rounds.`;

const { only, quick, profile, help } = parseArgs({
  options: {
    only: { type: 'string' },
    quick: { type: 'boolean' },
    profile: { type: 'boolean' },
    help: { type: 'boolean' },
  },
}).values;
const names = only?.split(',') ?? (quick ? QUICK_WORKLOADS : DEFAULT_WORKLOADS);
if (help || !names.every((name) => Object.hasOwn(WORKLOADS, name))) {
  console.log(USAGE);
  process.exit(help ? 0 : 2);
}

const settings = { ...(quick ? QUICK : FULL), quick, profile, core: divideCores() };
for (const name of names) await WORKLOADS[name](settings);
console.log(`\nEvery message was as expected. The live workloads took ${Math.round(process.uptime())} s.\n`);
