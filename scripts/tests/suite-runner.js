// Stands in for AVA in the built tests. Starting a process costs more than most files' tests, so a suite runs
// several files in one process, one file after another. Outside a suite it passes every call on to AVA.
import ava from 'ava';

/** The tests of the file that a suite is importing. */
let collected;

function declare(kind) {
  const direct = { concurrent: ava, serial: ava.serial, skipped: ava.skip }[kind];
  return (title, body) => {
    if (collected) collected.push({ kind, title, body });
    else direct(title, body);
  };
}

/** Hooks are AVA's own, so a file that has any needs a process to itself. */
export default Object.assign(declare('concurrent'), ava, {
  skip: declare('skipped'),
  serial: Object.assign(declare('serial'), ava.serial, { skip: declare('skipped') }),
});

/** `files` maps each file's name to a function that imports it. */
export async function runSuite(files) {
  const testsByFile = new Map();
  for (const [name, load] of Object.entries(files)) {
    collected = [];
    await load();
    testsByFile.set(name, collected);
  }
  collected = undefined;

  // As in AVA, a file's serial tests run one at a time, and then all its others at once.
  const line = new Line();
  for (const [name, tests] of testsByFile) {
    const titled = (kind) =>
      tests
        .filter((test) => test.kind === kind)
        .map((test) => ({ ...test, title: `${name} › ${test.title}` }));
    for (const test of titled('serial')) line.add([test]);
    line.add(titled('concurrent'));
    for (const { title, body } of titled('skipped')) ava.skip(title, body);
  }
}

/** Batches of tests. Each batch begins once the batch before it has finished, teardowns included. */
class Line {
  #running = { batch: undefined, mayBegin: undefined, ends: [] };

  add(batch) {
    for (const { title, body } of batch) {
      ava(title, async (t) => {
        await this.#takeTurn(batch, t);
        await body(t);
      });
    }
  }

  /** AVA starts its concurrent tests in the order of their declaration, and leaves out those that `--match` excludes. */
  #takeTurn(batch, t) {
    if (this.#running.batch !== batch) {
      this.#running = { batch, mayBegin: Promise.all(this.#running.ends), ends: [] };
    }
    // Teardowns run in reverse order, so this first one runs last.
    this.#running.ends.push(new Promise((resolve) => t.teardown(resolve)));
    return this.#running.mayBegin;
  }
}
