// The rules by which `npm run chaos` judges a client's record.
import test from 'ava';
import { Ledger, Stretch } from '../../loadtest/chaos/ledger.js';

/** What is found in the records, of events 1 to 4 that are published one after another. */
function judge(records: number[][], { rejected = [], ...rules }: { rejected?: number[] }) {
  const ledger = new Ledger('room');
  for (const to of ['ana', 'bo', 'ana', 'ana']) {
    const [{ n }] = ledger.send({ to });
    if (!rejected.includes(n)) ledger.accept(n);
  }
  const found = new Set<string>();
  for (const record of records) {
    const stretch = new Stretch(ledger, (kind) => found.add(kind), { after: 0, ...rules });
    for (const n of record) stretch.hear(n);
    stretch.audit();
    if (stretch.missing()) found.add('waiting');
  }
  return [...found];
}

const CASES: [string, number[][], object, string[]][] = [
  ['a whole record', [[1, 2, 3, 4]], {}, []],
  ['a late start', [[3, 4]], { after: 2 }, []],
  ['a missing first event', [[2, 3, 4]], {}, ['silent gap']],
  ['a missing middle event', [[1, 2, 4]], {}, ['silent gap']],
  ['a missing last event', [[1, 2, 3]], {}, ['waiting']],
  ['an event twice', [[1, 2, 2, 3, 4]], {}, ['repeat']],
  ['two events swapped', [[1, 3, 2, 4]], {}, ['wrong order']],
  ['an event that nobody sent', [[1, 2, 3, 4, 5]], {}, ['unexpected']],
  ['a rejected event that never comes', [[1, 3, 4]], { rejected: [2] }, []],
  ['a rejected event that comes late', [[1, 3, 2, 4]], { rejected: [2] }, []],
  [
    'a rejected event that only one client gets',
    [
      [1, 2, 3, 4],
      [1, 3, 4],
    ],
    { rejected: [2] },
    ['silent gap'],
  ],
  [
    'a rejected event in two places',
    [
      [1, 2, 3, 4],
      [1, 3, 2, 4],
    ],
    { rejected: [2] },
    ['wrong order'],
  ],
  ["one user's events", [[1, 3, 4]], { to: 'ana' }, []],
  ["another user's event", [[1, 2, 3, 4]], { to: 'ana' }, ["another user's data"]],
  ['skipping to the latest', [[1, 4]], { maySkip: true }, []],
  ['skipping the latest', [[1, 3]], { maySkip: true }, ['waiting']],
];

for (const [title, records, rules, expected] of CASES) {
  test(`the chaos run finds ${expected[0] ?? 'nothing'} in ${title}`, (t) => {
    t.deepEqual(judge(records, rules), expected);
  });
}
