// The fan-out of an event that is shared, shared but for one field, or not shared.
import { isUnread, makeEvent } from './data.js';
import { measure, printTable, ratio } from './measure.js';
import { Scene, toTail } from './scene.js';

const MEMBERS = 2000;
const CONNECTS_AT_ONCE = 100;
const VARIANTS = [
  { name: 'Ceiling', module: './ceiling.js', field: 'shared', hasUnread: true },
  { name: '@shared', field: 'shared', hasUnread: false },
  { name: '@shared with one @perViewer field', field: 'shared', hasUnread: true },
  { name: 'The same fields without @shared', field: 'unshared', hasUnread: true },
];

async function open({ name, module = './server.js', field, hasUnread }, { core }) {
  const scene = new Scene();
  await scene.start(module, { core });
  const query = `subscription { message: ${field} { sequence author sentAt text ${hasUnread ? 'unread' : ''} } }`;
  while (scene.viewers.length < MEMBERS) {
    for (const viewer of await scene.connect(CONNECTS_AT_ONCE)) scene.subscribe(viewer, { query });
  }
  await scene.untilSubscribed(MEMBERS);

  let sequence = 0;
  function step() {
    sequence++;
    const [unread, read] = [true, false].map((value) =>
      toTail({ data: { message: { ...makeEvent(sequence), unread: hasUnread ? value : undefined } } }),
    );
    for (const viewer of scene.viewers) scene.expect(viewer, isUnread(viewer.user, sequence) ? unread : read);
    return scene.change('publish', sequence);
  }
  return { name, scene, step, unitsPerStep: MEMBERS };
}

export async function events(settings) {
  const workloads = [];
  for (const variant of VARIANTS) workloads.push(await open(variant, settings));
  const rows = await measure(workloads, settings);
  for (const { scene } of workloads) await scene.stop();
  const [ceiling] = rows;
  printTable(
    `One event of 300 B to ${MEMBERS.toLocaleString('en')} users`,
    ['', 'CPU for each, µs', 'CPU compared'],
    rows.map((row) => [row.name, row.cpu.toFixed(2), row === ceiling ? '' : ratio(row, ceiling, 'ceiling')]),
  );
}
