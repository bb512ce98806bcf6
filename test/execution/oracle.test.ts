import { setImmediate as nextTurn } from 'node:timers/promises';
import test from 'ava';
import fc from 'fast-check';
import { fuzz } from '../support/fuzz.js';
import { generateOperation, makeWorld, schema } from './generated.js';
import { forgivingRejections, prepare, withoutOwnCode } from './rig.js';

async function play(run, seed, kind, behaviour) {
  const world = makeWorld(seed, behaviour);
  const result = run(world.root(kind), world);
  do await nextTurn();
  while (world.releaseOne());
  return { text: withoutOwnCode(await result), calls: world.calls };
}

function onGeneratedOperations(t, behaviour, compare) {
  const property = fc.asyncProperty(fc.noShrink(fc.nat()), async (seed) => {
    const { query, variables } = generateOperation(seed);
    const kind = query.startsWith('mutation') ? 'mutation' : 'query';
    const { reference, cold, compiled, hotPlan } = prepare(schema, query, variables);
    const expected = await forgivingRejections(() => play(reference, seed, kind, behaviour));
    const actual = await play(compiled, seed, kind, behaviour);
    const note = `seed ${seed}: ${query} ${JSON.stringify(variables)}`;
    t.deepEqual(await play(cold, seed, kind, behaviour), actual, note);
    // Only now is every position that was reached compiled from the start.
    t.deepEqual(await play(compiled, seed, kind, behaviour), actual, note);
    compare(actual, expected, note);
    if (kind === 'query' && actual.text !== '{"data":{}}') t.true(hotPlan.compiledFields > 0, note);
  });
  return fc.assert(property, fuzz);
}

for (const [name, behaviour] of Object.entries({
  'sync values': { faults: 0, delays: 0 },
  'sync nulls and exceptions': { faults: 0.06, delays: 0 },
  'promises that settle one by one, in any order': { faults: 0, delays: 0.4, timing: 'turns' },
})) {
  test.serial(`the same bytes and resolver calls as graphql-js, with ${name}`, (t) =>
    onGeneratedOperations(t, behaviour, (actual, expected, note) => t.deepEqual(actual, expected, note)),
  );
}

/** The data, and for each null that an error made, that error. Errors from further inside that null are left out. */
function visible({ text }) {
  const { data, errors = [] } = JSON.parse(text);
  const causes = new Map();
  for (const error of errors) {
    const path = error.path ?? [];
    let length = 0;
    for (let at = data; at !== null;) at = at[path[length++]];
    causes.set(path.slice(0, length).join('.'), error);
  }
  return { data: JSON.stringify(data), causes };
}

// Which errors are also reported from inside a value that ends up null depends on how much of it was run in vain.
test.serial(
  'the same data as graphql-js and the same error for each null, with late nulls and rejections',
  (t) =>
    onGeneratedOperations(t, { faults: 0.06, delays: 0.4, timing: 'turns' }, (actual, expected, note) => {
      t.deepEqual(visible(actual), visible(expected), note);
    }),
);

test.serial(
  'the same data as graphql-js and an error for the same nulls, when failures race in one tick',
  (t) =>
    onGeneratedOperations(
      t,
      { faults: 0.06, delays: 0.4, timing: 'microtasks' },
      (actual, expected, note) => {
        const [ours, theirs] = [actual, expected].map(visible);
        t.is(ours.data, theirs.data, note);
        t.deepEqual([...ours.causes.keys()].sort(), [...theirs.causes.keys()].sort(), note);
      },
    ),
);
