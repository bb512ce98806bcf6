import test from 'ava';
import { Pool } from '../../lib/support/pool.js';

/** A pool on a clock of its own. `take` gives the age of each item that it takes, one every `interval` ms. */
function shop() {
  const state = { time: 0, made: 0 };
  const pool = new Pool(
    () => ({ number: state.made++, madeAt: state.time }),
    () => state.time,
  );
  const take = (count, interval) =>
    Array.from({ length: count }, () => {
      state.time += interval;
      const { number, madeAt } = pool.take();
      return { number, madeAt, age: state.time - madeAt };
    });
  return { state, take };
}

for (const interval of [0.01, 0.3, 3, 1000]) {
  test(`no item grows old in a pool that gives one every ${interval} ms`, (t) => {
    const items = shop().take(1000, interval);
    t.is(new Set(items.map(({ number }) => number)).size, 1000);
    t.true(items.every(({ age }) => age <= 4));
  });
}

test('a busy pool makes its items in batches, of a bounded size', (t) => {
  const { state, take } = shop();
  take(1000, 0.01);
  t.true(new Set(take(1280, 0.01).map(({ madeAt }) => madeAt)).size <= 11);
  take(10_000, 0);
  t.true(state.made - 12_280 < 128);
});

test('when demand falls, one batch grows old and no more', (t) => {
  const { take } = shop();
  take(1000, 0.01);
  take(128, 50);
  t.true(take(100, 50).every(({ age }) => age === 0));
});
