import { setImmediate as nextTurn } from 'node:timers/promises';
import test from 'ava';
import fc from 'fast-check';
import * as graphql from 'graphql';
import { generateOperation, makeWorld, schema } from '../execution/generated.js';
import { forgivingRejections } from '../execution/rig.js';
import { fuzz } from '../support/fuzz.js';
import { factsOf } from './client.js';
import { engine, V1, V2 } from './rig.js';

const on17 = graphql.versionInfo.major >= 17 ? test.serial : test.serial.skip;
const ORACLES = { 'v0.1': 'legacyExecuteIncrementally', 'v0.2': 'experimentalExecuteIncrementally' };

/** Lets the world's late values come one by one, until the run is over. */
async function play(run, seed, query, behaviour) {
  const world = makeWorld(seed, behaviour);
  let over = false;
  const payloads = run(world.root(query.startsWith('mutation') ? 'mutation' : 'query'), world);
  payloads.finally(() => (over = true)).catch(() => {});
  for (let idle = 0; !over; idle = world.releaseOne() ? 0 : idle + 1) {
    if (idle > 1000) throw new Error('It waits for nothing.');
    await nextTurn();
  }
  do await nextTurn();
  while (world.releaseOne());
  return { payloads: await payloads, calls: world.calls.sort() };
}

function onGeneratedOperations(t, format, behaviour, expectation) {
  let streamed = 0;
  const property = fc.asyncProperty(fc.noShrink(fc.nat()), async (seed) => {
    const { query, variables } = generateOperation(seed, { incremental: true });
    const { run, errorsOf } = engine({ schema });
    fc.pre(errorsOf(query)[0]?.extensions.code !== 'LIMIT_EXCEEDED');
    const ours = (as, hot) =>
      play((root, context) => run(query, as, { root, context, variables, hot }), seed, query, behaviour);
    const compare = await expectation({ seed, query, variables, ours });
    // Only in the third run is every position that was reached compiled from the start.
    for (const hot of [false, true, true]) {
      const actual = await ours(format, hot);
      compare(actual, `seed ${seed}: ${query} ${JSON.stringify(variables)}`);
      if (!hot && actual.payloads.length > 1) streamed++;
    }
  });
  const numRuns = Math.ceil(fuzz.numRuns / 4);
  return fc.assert(property, { ...fuzz, numRuns }).then(() => t.true(streamed > numRuns / 4));
}

async function reference(version, args) {
  const result = await graphql[ORACLES[version]]({ schema, ...args });
  const payloads = [result.initialResult ?? result];
  for await (const payload of result.subsequentResults ?? []) payloads.push(payload);
  return JSON.parse(JSON.stringify(payloads));
}

for (const format of [V1, V2]) {
  const { version } = format;

  for (const [name, behaviour] of Object.entries({
    'late values': { faults: 0, delays: 0.3, timing: 'turns', asyncLists: 0.3 },
    'sync failures': { faults: 0.06, delays: 0 },
    'late failures': { faults: 0.04, delays: 0.3, timing: 'turns', asyncLists: 0.3 },
    'failures that race': { faults: 0.04, delays: 0.4, timing: 'microtasks', asyncLists: 0.3 },
  })) {
    on17(`${version} says what graphql 17 says, with ${name}`, (t) =>
      onGeneratedOperations(t, format, behaviour, async ({ seed, query, variables: variableValues }) => {
        const document = graphql.parse(query);
        const run = (rootValue, contextValue) =>
          reference(version, { document, variableValues, rootValue, contextValue });
        const expected = await forgivingRejections(() => play(run, seed, query, behaviour));
        return ({ payloads, calls }, note) => {
          t.deepEqual(factsOf(payloads, version), factsOf(expected.payloads, version), note);
          if (behaviour.faults === 0) t.deepEqual(calls, expected.calls, note);
        };
      }),
    );
  }

  test.serial(`${version}, merged, is the whole result when nothing fails`, (t) => {
    const behaviour = { faults: 0, delays: 0.3, timing: 'turns', asyncLists: 0.3 };
    return onGeneratedOperations(t, format, behaviour, async ({ ours }) => {
      const { payloads: whole } = await ours(undefined, false);
      return ({ payloads }, note) =>
        t.deepEqual(
          [factsOf(payloads, version).whole],
          whole.map(({ data }) => data),
          note,
        );
    });
  });
}
