import test from 'ava';
import { heapUsed, post, serve } from '../support/server.js';
import { times } from './fixture.js';

const MIB = 1024 * 1024;
const typeDefs = 'type Query { a(text: String, ints: [Int]): Int, self: Query }';

async function start(t) {
  let validations = 0;
  const resolvers = {
    Query: { self: () => ({}) },
  };
  const { url } = await serve(t, { typeDefs, resolvers, validationRules: [() => (validations++, {})] });
  return { url, validations: () => validations };
}

test.serial('a document is validated once, and invalid ones do not evict it', async (t) => {
  const { url, validations } = await start(t);
  const padding = ' '.repeat(MIB / 2);
  await post(url, '{a}');
  for (let i = 0; i < 60; i++) await post(url, `{nope${i}${padding}}`);
  await post(url, `{nope59${padding}}`);
  await post(url, '{a}');
  t.is(validations(), 61);
});

const shapes = {
  fields: [1, (i) => `query Q${i}{${times(9000, () => 'a')}}`],
  escapes: [1, (i) => `query Q${i}{a(text:"${'xy\\n'.repeat(100_000)}")}`],
  'compiled plans': [
    10,
    (i) =>
      `query Q${i}{${times(20, (j) => `s${j}:self{...F}`)}} fragment F on Query{${times(49, (j) => `q${i}f${j}:a`)}}`,
  ],
  'plans with long keys': [
    1,
    (i) =>
      `query Q${i}{${times(30, (j) => `s${j}:self{...F}`)}} fragment F on Query{${times(50, (j) => `${'f'.repeat(1000)}${j}:a`)}}`,
  ],
} as const;

for (const [shape, [runs, make]] of Object.entries(shapes)) {
  test.serial(`the cache stays within its size, full of ${shape}`, async (t) => {
    const { url, validations } = await start(t);
    const before = await heapUsed();
    // More than it can hold.
    for (let i = 0; i < 16; i++) for (let run = 0; run < runs; run++) await post(url, make(i));
    const grown = ((await heapUsed()) - before) / MIB;
    t.true(grown < 56, `${grown} MiB`);
    await post(url, make(15));
    t.is(validations(), 16);
  });
}

test.serial('a cached document or error keeps nothing else of its request', async (t) => {
  const { url } = await start(t);
  const padding = 'x'.repeat(MIB);
  const before = await heapUsed();
  for (let i = 0; i < 30; i++) {
    await post(url, { query: `{nope${i}}`, variables: { padding } });
    await post(url, { query: `query Q${i}{a}`, variables: { padding } });
  }
  t.true((await heapUsed()) - before < 10 * MIB);
});
