import { setImmediate as nextTurn } from 'node:timers/promises';
import test from 'ava';
import { Slices } from '../../lib/support/slices.js';

test('work that must give way does one block in each turn, and then goes on', async (t) => {
  let mustGiveWay = true;
  let blocks = 0;
  const slices = new Slices(queueMicrotask, Infinity, () => mustGiveWay);
  slices.add({
    work(isOver) {
      do blocks++;
      while (blocks < 10 && !isOver());
      return blocks === 10;
    },
  });
  await undefined;
  t.is(blocks, 1);
  await nextTurn();
  t.is(blocks, 2);
  mustGiveWay = false;
  slices.finish();
  t.is(blocks, 10);
});
