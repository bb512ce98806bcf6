// The cost of an invalidation beside few, and beside many, live queries that it misses.
import { makeIssue, nextHead, operationId } from './data.js';
import { measure, printTable, ratio } from './measure.js';
import { Scene, toTail } from './scene.js';

const QUERY = 'query ($id: ID!) @live { issue(id: $id) { id title } }';
const SIZES = [200, 20_000];
const QUERIES_PER_SOCKET = 100;
const MISSES_PER_STEP = 500;

/** Each live query shows an issue of its own. */
async function open(size, { core }) {
  const scene = new Scene();
  await scene.start('./server.js', { core, issues: size });
  const viewers = await scene.connect(size / QUERIES_PER_SOCKET);
  const viewerOf = (index) => viewers[Math.floor(index / QUERIES_PER_SOCKET)];
  function expectTitle(index, title) {
    const tail = toTail({ data: { issue: { id: String(index + 1), title } } });
    scene.expect(viewerOf(index), tail, Buffer.from(nextHead(operationId(index))));
  }
  for (let index = 0; index < size; index++) {
    const { id, title } = makeIssue(index);
    expectTitle(index, title);
    scene.subscribe(viewerOf(index), { query: QUERY, variables: { id } }, operationId(index));
    if ((index + 1) % QUERIES_PER_SOCKET === 0) await scene.delivered();
  }

  let hits = 0;
  function hit() {
    hits++;
    const index = (hits * 101) % size;
    const title = `Renamed ${hits}`;
    expectTitle(index, title);
    return scene.change('rename', index, title);
  }
  const count = size.toLocaleString('en');
  return {
    miss: {
      name: `Misses all of ${count}`,
      scene,
      step: () => scene.ask('miss', MISSES_PER_STEP),
      unitsPerStep: MISSES_PER_STEP,
    },
    hit: { name: `Hits one of ${count}`, scene, step: hit },
    async stop() {
      const needless = (await scene.ask('executions')) - size - hits;
      await scene.stop();
      if (needless !== 0) throw new Error(`${needless} executions had no cause`);
    },
  };
}

export async function invalidations(settings) {
  const few = await open(SIZES[0], settings);
  const many = await open(SIZES[1], settings);
  const rows = await measure([few.miss, many.miss, few.hit, many.hit], settings);
  await few.stop();
  await many.stop();
  printTable(
    'One invalidation among live queries',
    ['', 'CPU, µs', 'CPU compared'],
    rows.map((row, index) => [
      row.name,
      row.cpu.toFixed(1),
      index % 2 === 1 ? ratio(row, rows[index - 1], `among ${SIZES[0]}`) : '',
    ]),
  );
}
