// The server of bounds.test.ts, which gives it a process with a small heap.
import { setTimeout as sleep } from 'node:timers/promises';
import { startServer } from '../support/server.js';

let openLists = 0;

function* endless(item) {
  openLists++;
  try {
    for (;;) yield item;
  } finally {
    openLists--;
  }
}

const row = {
  text: 'x'.repeat(1000),
  slow: () => sleep(200, 1),
  never: () => new Promise(() => {}),
  fail: () => new Error('Failed.'),
  rows: ({ count }) => Array(count).fill(row),
  syncRows: () => endless(row),
  async *asyncRows() {
    yield* endless(row);
  },
  async *asyncNumbers() {
    yield* endless(1);
  },
  openLists: () => openLists,
};

const { url } = await startServer({
  incremental: true,
  typeDefs: `type Query {
    text: String, slow: Int, never: Int, fail: Int, openLists: Int
    rows(count: Int!): [Query], syncRows: [Query], asyncRows: [Query], asyncNumbers: [Int]
  }`,
  rootValue: row,
  logger: { warn() {}, error() {} },
});
process.on('disconnect', () => process.exit());
process.send!(url);
