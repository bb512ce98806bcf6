// The cost of one change to a board of issues that many users view.
import { Board } from './board.js';
import { measure, printTable, ratio } from './measure.js';

const ISSUES = 2000;
const VIEWERS = 200;

async function open(name, { viewers = VIEWERS, ...options }, { core }) {
  const scene = new Board({ issues: ISSUES, ...options });
  await scene.open(viewers, core);
  return { name, scene, step: () => scene.rename(), heap: scene.heapPerViewer };
}

function printBoards(title, rowsWithComparisons) {
  printTable(
    title,
    ['', 'CPU, ms', 'B to a viewer', 'All have it, ms', 'Heap a viewer, KB', 'CPU compared'],
    rowsWithComparisons.map(([{ name, cpu, bytes, wait, heap }, comparison = '']) => [
      name,
      (cpu / 1000).toFixed(2),
      bytes.toFixed(0),
      wait.toFixed(1),
      heap === undefined ? '' : (heap / 1000).toFixed(1),
      comparison,
    ]),
  );
}

export async function board(settings) {
  const workloads = [
    await open('A title, whole results', { patches: false }, settings),
    await open('A title, patches', {}, settings),
    await open('A title, patches, @perViewer', { stars: true }, settings),
  ];
  // Stars have a board of their own, so that the viewers of the others stay at one revision.
  const { scene } = await open('', { stars: true }, settings);
  workloads.push({ name: "One viewer's star", scene, step: () => scene.star() });
  const executionsBefore = await scene.ask('executions');
  const [whole, patches, perViewer, star] = await measure(workloads, settings);
  if ((await scene.ask('executions')) !== executionsBefore)
    throw new Error('A star caused a shared execution');
  for (const workload of workloads) await workload.scene.stop();
  printBoards(`One change to a board of ${ISSUES.toLocaleString('en')} issues with ${VIEWERS} viewers`, [
    [whole],
    [patches, ratio(patches, whole, 'whole results')],
    [perViewer, ratio(perViewer, patches, 'patches')],
    [star],
  ]);
}

/** The store takes seconds for one change, so each row is one change, after another that warms it up. */
export async function storeBoards(settings) {
  const rows = [];
  for (const stars of [false, true]) {
    const name = stars ? 'A title, patches, a field of the viewer' : 'A title, patches';
    const workload = await open(name, { stars, module: './store-server.js' }, settings);
    rows.push(await measure([workload], { ...settings, rounds: 1, maxWarmUpMs: 0 }));
    await workload.scene.stop();
  }
  printBoards('The same board on @n1ru4l/in-memory-live-query-store and graphql-ws', rows);
}

async function scale(title, stars, settings) {
  const workloads = [
    await open('The board', { stars }, settings),
    await open('Ten times the viewers', { stars, viewers: 10 * VIEWERS }, settings),
    await open('Ten times the issues', { stars, issues: 10 * ISSUES }, settings),
  ];
  const [base, ...larger] = await measure(workloads, settings);
  for (const { scene } of workloads) await scene.stop();
  printBoards(title, [[base], ...larger.map((row) => [row, ratio(row, base, 'the board')])]);
}

export const largeBoards = (settings) => scale('One title on larger boards, with patches', false, settings);

export const largeBoardsPerViewer = (settings) =>
  scale('One title on larger boards, with patches and a @perViewer field', true, settings);
