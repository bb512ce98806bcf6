import { setImmediate as nextTurn } from 'node:timers/promises';
import test from 'ava';
import { buildSchema, versionInfo } from 'graphql';
import { post, serve, until } from '../support/server.js';
import { agree, prepare } from './rig.js';

const on17 = versionInfo.major >= 17 ? test : test.skip;
const typeDefs = `type Query { box: Box, list: [Int!], boxes: [Box], grid: [[Int]] }
  type Box { list: [Int!], must: Int!, n: Int }`;
const schema = buildSchema(typeDefs);

/** An iterator that counts the calls of its `return`. */
function watched(next) {
  const iterator = {
    returned: 0,
    next,
    return: async () => void iterator.returned++,
    [Symbol.asyncIterator]: () => iterator,
  };
  return iterator;
}
const endless = (value = 1) => watched(async () => ({ value }));
const silent = () => watched(() => new Promise(() => {}));

for (const [when, must] of Object.entries({ 'at once': null, later: () => nextTurn(null) })) {
  for (const [kind, make] of Object.entries({ endless, silent })) {
    on17(`a list that is ${kind} is returned when its non-null sibling fails ${when}`, async (t) => {
      const { cold, compiled } = prepare(schema, '{ box { list must } }');
      for (const run of [cold, compiled, compiled]) {
        const list = make();
        t.deepEqual(JSON.parse(await run({ box: { list, must } })).data, { box: null });
        t.is(list.returned, 1);
      }
    });
  }
}

on17('an endless list is returned at its first item that fails it', async (t) => {
  const list = endless(null);
  const result = JSON.parse(await prepare(schema, '{ list }').cold({ list }));
  t.like(result, { data: { list: null }, errors: [{ path: ['list', 0] }] });
  t.is(list.returned, 1);
});

on17('a list that comes after its parent has failed is returned unread', async (t) => {
  let reads = 0;
  const list = watched(() => reads++);
  await prepare(schema, '{ box { list must } }').cold({ box: { list: () => nextTurn(list), must: null } });
  await until(() => list.returned === 1);
  t.is(reads, 0);
});

on17('a list that waits for an item at the time-out is returned', async (t) => {
  const list = silent();
  const { url } = await serve(t, { typeDefs, limits: { executionTimeout: 20 }, rootValue: { list } });
  t.is((await post(url, '{ list }')).body.errors[0].extensions.code, 'EXECUTION_TIMEOUT');
  t.is(list.returned, 1);
});

on17('items are completed as they come, nested, late or failing', async (t) => {
  async function* from(...items) {
    for (const item of items) {
      if (item === 'throw') throw new Error('Broken.');
      yield item;
    }
  }
  const root = () => ({
    boxes: from({ n: () => nextTurn(1), must: 1 }, { must: null }, { n: 3, must: 1 }),
    grid: from(from(), from(1, 2)),
    list: from(1, 2, 3, 4, 5, 'throw'),
  });
  const { data } = await agree(t, schema, '{ boxes { n must } grid list }', { root });
  t.deepEqual(data, { boxes: [{ n: 1, must: 1 }, null, { n: 3, must: 1 }], grid: [[], [1, 2]], list: null });
});

on17('a list of 50,000 items', async (t) => {
  async function* list() {
    for (let i = 0; i < 50_000; i++) yield i;
  }
  t.is(JSON.parse(await prepare(schema, '{ list }').cold({ list })).data.list.at(-1), 49_999);
});
