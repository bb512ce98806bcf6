import { AsyncLocalStorage } from 'node:async_hooks';
import { setImmediate as nextTurn } from 'node:timers/promises';
import test from 'ava';
import { GraphQLError } from 'graphql';
import { VIEWER } from '../../lib/auth/authorizer.js';
import { gate } from '../support/server.js';
import { engine, V1, V2 } from './rig.js';

// ava fails this file on any unhandled rejection.

const typeDefs = `
  type Query { a: Int, b: Int, must: Int!, secret: Int @authorize, box: Query, boxes: [Query], list: [Int!], texts: [String] }
  type Subscription { box: Query }`;
const { begin, start, run } = engine({ typeDefs });
const turns = async (count = 5) => {
  for (let i = 0; i < count; i++) await nextTurn();
};

/** An endless iterator that counts the calls of `next` and `return`. */
function watched(next = async (): Promise<object> => ({ value: 1 })) {
  const iterator = {
    pulled: 0,
    returned: 0,
    next: () => (iterator.pulled++, next()),
    return: async () => void iterator.returned++,
    [Symbol.asyncIterator]: () => iterator,
  };
  return iterator;
}
const silent = () => watched(() => new Promise(() => {}));

const SAMPLE = '{ a box { ... @defer(label: "é\\"") { b } } list @stream(initialCount: 1, label: "L") }';
const sample = { a: 1, box: { b: 2 }, list: [3, 4, 5] };

test('the payloads of v0.1', async (t) => {
  t.deepEqual(await run(SAMPLE, V1, { root: sample }), [
    { data: { a: 1, box: {}, list: [3] }, hasNext: true },
    {
      hasNext: false,
      incremental: [
        { data: { b: 2 }, path: ['box'], label: 'é"' },
        { items: [4, 5], path: ['list', 1], label: 'L' },
      ],
    },
  ]);
});

test('the payloads of v0.2', async (t) => {
  const pending = [
    { id: '0', path: ['box'], label: 'é"' },
    { id: '1', path: ['list'], label: 'L' },
  ];
  t.deepEqual(await run(SAMPLE, V2, { root: sample }), [
    { data: { a: 1, box: {}, list: [3] }, pending, hasNext: true },
    {
      hasNext: false,
      incremental: [
        { id: '0', data: { b: 2 } },
        { id: '1', items: [4, 5] },
      ],
      completed: [{ id: '0' }, { id: '1' }],
    },
  ]);
});

test('in v0.2 a shared field is sent once, under the nearest fragment', async (t) => {
  const query = '{ box { ... @defer { b slow: must } } ... @defer { box { b a } } }';
  const { first, next, later } = await start(query, V2, { root: { box: { a: 1, b: 2, must: gate().wait } } });
  t.deepEqual(first.pending, [
    { id: '0', path: [] },
    { id: '1', path: ['box'] },
  ]);
  t.deepEqual(await next(), {
    hasNext: true,
    incremental: [
      { id: '1', data: { b: 2 } },
      { id: '0', data: { a: 1 }, subPath: ['box'] },
    ],
    completed: [{ id: '0' }],
  });
  later.abandon();
});

test('a client that takes no stream gets one whole result, async lists included', async (t) => {
  async function* list() {
    yield* [3, 4, 5];
  }
  t.deepEqual(await run(SAMPLE, undefined, { root: { ...sample, list } }), [{ data: sample }]);
  t.deepEqual(await run('{ list }', V1, { root: { list } }), [{ data: { list: [3, 4, 5] } }]);
});

test('an endless list is returned when a sibling fails at once', async (t) => {
  const list = watched();
  t.is((await run('{ list must }', undefined, { root: { list } }))[0].data, null);
  t.is(list.returned, 1);
});

test('the variables decide on a cached plan', async (t) => {
  const query = `query($on: Boolean!, $n: Int!) { ... @defer(if: $on) { a } list @stream(if: $on, initialCount: $n) }`;
  const first = async (on, n) => (await run(query, V2, { root: sample, variables: { on, n } }))[0];
  t.deepEqual((await first(true, 2)).data, { list: [3, 4] });
  t.deepEqual(await first(false, 2), { data: { a: 1, list: [3, 4, 5] } });
  t.deepEqual((await first(true, 0)).data, { list: [] });
  t.like(await first(true, -1), { data: { list: null }, errors: [{ path: ['list'] }] });
});

test('a plan is compiled in its deferred and streamed parts too', async (t) => {
  const a = () => Number(new Error().stack.includes('eval at'));
  const query = '{ ... @defer { a } boxes @stream { a } }';
  const root = { a, boxes: [{ a }] };
  for (const hot of [false, true]) {
    const [, { incremental }] = await run(query, V1, { root, hot });
    t.deepEqual([incremental[0].data, incremental[1].items[0]], [{ a: +hot }, { a: +hot }]);
  }
});

for (const format of [V1, V2]) {
  const { version } = format;

  test(`${version}: the first payload and a quick fragment do not wait for a slow one`, async (t) => {
    const slow = gate();
    const root = { a: slow.wait, b: 2 };
    const { first, next } = await start('{ ... @defer { a } ... @defer { b } }', format, { root });
    t.like(first, { data: {}, hasNext: true });
    t.like(await next(), { incremental: [{ data: { b: 2 } }], hasNext: true });
    slow.release(1);
    t.like(await next(), { incremental: [{ data: { a: 1 } }], hasNext: false });
    t.is(await next(), undefined);
  });

  test(`${version}: a list is read only while a payload is awaited, and is returned when abandoned`, async (t) => {
    const list = watched();
    const { next, later } = await start('{ list @stream(initialCount: 2) }', format, { root: { list } });
    let received = 2;
    for (let i = 0; i < 3; i++) {
      await turns();
      t.is(list.pulled, received);
      received += (await next()).incremental[0].items.length;
    }
    t.is(received, 302);
    later.abandon();
    t.is(list.returned, 1);
    t.is(await next(), undefined);
  });

  test(`${version}: errors are masked and located in every part`, async (t) => {
    const masked = engine({ typeDefs, maskErrors: true });
    const fail = () => Promise.reject(new Error('hunter2'));
    function* list() {
      yield 1;
      throw new Error('hunter2');
    }
    const query = '{ b ... @defer { a } ... @defer { must } boxes @stream { a } list @stream }';
    const payloads = await masked.run(query, format, {
      root: { b: fail, a: fail, must: fail, boxes: [{ a: fail }], list },
    });
    const errors = payloads
      .flatMap((payload) => [payload, ...(payload.incremental ?? []), ...(payload.completed ?? [])])
      .flatMap((part) => part.errors ?? []);
    t.deepEqual(errors.map(({ path }) => path.join('.')).sort(), ['a', 'b', 'boxes.0.a', 'list', 'must']);
    t.true(errors.every(({ message }) => message === 'Unexpected error.'));
    t.is(masked.logs.length, 5);
  });

  test(`${version}: @authorize holds in every part`, async (t) => {
    const root = { secret: 42, boxes: [{ secret: 42 }] };
    const ask = async (user) => {
      const options = { root, context: { [VIEWER]: { user } } };
      return JSON.stringify(await run('{ ... @defer { secret } boxes @stream { secret } }', format, options));
    };
    t.is((await ask({ roles: [] })).match(/"secret":42/g).length, 2);
    t.is((await ask(null)).match(/AUTH_NOT_AUTHENTICATED/g).length, 2);
    t.notRegex(await ask(null), /"secret":42/);
  });

  test(`${version}: a list that will never be sent is returned`, async (t) => {
    for (const query of [
      '{ box { list @stream must } }',
      '{ ... @defer { list @stream must } }',
      '{ ... @defer { list @stream box { must } later: must } }',
      '{ boxes @stream { list @stream must } }',
      '{ ... @defer { box { list @stream } must } ... @defer { box { a } other: must } }',
    ]) {
      const list = silent();
      const box = { list, must: () => nextTurn(null) };
      await run(query, format, { root: { ...box, box, boxes: [box] } });
      t.deepEqual([list.pulled, list.returned], [0, 1], query);
    }
  });
}

test('large items fill a payload sooner', async (t) => {
  const texts = watched(async () => ({ value: 'x'.repeat(40_000) }));
  const { next, later } = await start('{ texts @stream }', V2, { root: { texts } });
  t.is((await next()).incremental[0].items.length, 2);
  later.abandon();
});

test('an endless list does not hold back the others', async (t) => {
  const root = { list: watched(), texts: ['a'], a: async () => 1 };
  const { next, later } = await start('{ list @stream texts @stream ... @defer { a } }', V2, { root });
  t.is((await next()).completed.length, 2);
  later.abandon();
});

test('a list ends, and is returned, at an item that may not be null', async (t) => {
  const values = [1, null];
  const list = watched(async () => ({ value: values.shift() }));
  const [, { incremental }] = await run('{ list @stream }', V1, { root: { list } });
  t.like(incremental, [
    { items: [1], path: ['list', 0] },
    { items: null, path: ['list'] },
  ]);
  t.deepEqual([list.pulled, list.returned], [2, 1]);
});

test('abandoning the execution returns every list, wherever it has got to, and starts nothing more', async (t) => {
  const lists = [silent(), silent(), silent(), silent()];
  const slow = gate();
  const root = {
    list: lists[0],
    box: { list: lists[1], box: slow.wait },
    boxes: [{ list: lists[2], texts: lists[3] }],
  };
  const query =
    '{ list @stream ... @defer { box { list @stream box { a } } } boxes @stream { list @stream texts } }';
  const { next, x } = await start(query, V2, { root });
  const waiting = next();
  await slow.reached;
  x.abandon();
  t.is(await waiting, undefined);
  t.deepEqual(
    lists.map(({ returned }) => returned),
    [1, 1, 1, 1],
  );
  slow.release({ a: () => t.fail() });
  await turns();
});

test('a list is returned if the operation is abandoned before its first payload', (t) => {
  const list = silent();
  const { x } = begin('{ list @stream a }', V2, { root: { list, a: gate().wait } });
  x.abandon();
  t.is(list.returned, 1);
});

test('an operation that is cut short says why, in either format', async (t) => {
  const lastOf = async (format) => {
    const root = { list: silent(), a: 1, b: gate().wait };
    const { next, later } = await start('{ list @stream ... @defer { a } ... @defer { b } }', format, {
      root,
    });
    await next();
    const last = later.abort(new GraphQLError('Too slow.')).toObject();
    t.is(root.list.returned, 1);
    return last;
  };
  const errors = [{ message: 'Too slow.' }];
  t.deepEqual(await lastOf(V1), { hasNext: false, errors, incremental: [{ data: {}, path: [], errors }] });
  t.deepEqual(await lastOf(V2), { hasNext: false, completed: ['1', '2'].map((id) => ({ id, errors })) });
});

test('resolvers and iterators keep the async context of their operation, whoever pulls', async (t) => {
  const storage = new AsyncLocalStorage();
  const seen = [];
  const a = () => seen.push(storage.getStore());
  async function* boxes() {
    try {
      for (;;) yield (a(), await nextTurn(), { a });
    } finally {
      a();
    }
  }
  const query = '{ ... @defer { a } boxes @stream { a ... @defer { again: a } } }';
  const { next, later } = await storage.run('mine', () => start(query, V2, { root: { a, boxes } }));
  for (let i = 0; i < 4; i++) await storage.run('another', next);
  storage.run('another', () => later.abandon());
  await turns();
  t.true(seen.length > 6);
  t.deepEqual([...new Set(seen)], ['mine']);
});

test('promises that reject before their part begins are reported, and not left unhandled', async (t) => {
  const failing = () => Promise.reject(new Error('Early.'));
  const root = { a: failing(), box: { b: failing() }, boxes: [failing(), { a: failing() }] };
  const { next } = await start('{ ... @defer { a box { b } } boxes @stream { a } }', V2, { root });
  await turns();
  t.is(JSON.stringify(await next()).match(/Early/g).length, 4);
});

test('no more than 50,000 fragments wait at once', async (t) => {
  const root = { boxes: Array(501).fill({ a: 1 }) };
  const { first, later } = await start(`{ boxes { ${'... @defer { a }'.repeat(100)} } }`, V1, { root });
  later.abandon();
  t.like(first.errors, [{ path: ['boxes', 500], extensions: { code: 'LIMIT_EXCEEDED' } }]);
});

test('no more than 1,000 parts run at once, and the rest follow', async (t) => {
  const held = gate();
  let calls = 0;
  const root = { boxes: Array(1500).fill({ a: () => (calls++, held.wait()) }) };
  const payloads = run('{ boxes { ... @defer { a } } }', V1, { root });
  await turns();
  t.is(calls, 1000);
  held.release(1);
  t.is((await payloads).flatMap(({ incremental = [] }) => incremental).length, 1500);
});

test('a subscription whose variables turn a directive on gets an error in its place', async (t) => {
  for (const inner of ['... @defer(if: $on) { list }', 'list @stream(if: $on)']) {
    const query = `subscription($on: Boolean!) { box { ${inner} } }`;
    const ask = (on) => run(query, V1, { root: { box: sample }, variables: { on } });
    t.deepEqual(await ask(false), [{ data: { box: { list: [3, 4, 5] } } }]);
    t.regex((await ask(true))[0].errors[0].message, /cannot be used in a subscription/);
  }
});
