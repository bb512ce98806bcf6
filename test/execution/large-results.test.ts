import { makeExecutableSchema } from '@graphql-tools/schema';
import test from 'ava';
import fc from 'fast-check';
import { buildSchema, print } from 'graphql';
import { fuzz } from '../support/fuzz.js';
import { agree, prepare, withoutOwnCode } from './rig.js';

// A large result takes ways that a small one never does: its strings go in batches, and `info` loses its proxy.

const range = (length, make) => Array.from({ length }, (_, index) => make(index));

const texts = buildSchema(`
  type Query { rows: [Row] }
  type Row { text: String, tags: [ID], inner: [Inner!], last: String }
  type Inner { text: String, must: Int! }`);
const TEXTS = '{ rows { text tags inner { text must } last } }';

// The low bytes of the wide ones spell plain letters, and those of the last two a NaN.
const ODD = [...'"\\\n\0\x1f\x7f\x80é\u0141\u2028巧🍫', '\ud83c', '\udf6b', 'ÿÿÿÿÿÿÿÿ', 'ø\x7f'];
const plain = (length, seed) => range(length, (i) => String.fromCharCode(0x23 + ((seed + i) % 57))).join('');

test('one odd character is found at any place in a batched string', async (t) => {
  const rows = ODD.flatMap((odd) =>
    range(20, (at) => ({ text: plain(at, at) + odd + plain(19 - at, 0), last: plain(100 + at, at) })),
  );
  await agree(t, texts, TEXTS, { root: () => ({ rows: [{ text: plain(3000, 0) }, ...rows] }) });
});

test('batched strings survive promises, nulls that take them back, and other results in between', async (t) => {
  const lengths = fc.oneof(fc.nat(20), fc.nat(300));
  const text = fc.oneof(
    { weight: 8, arbitrary: fc.tuple(lengths, fc.nat(56)).map(([length, seed]) => plain(length, seed)) },
    fc
      .tuple(fc.nat(12), fc.constantFrom(...ODD), fc.nat(12))
      .map(([before, odd, after]) => plain(before, 1) + odd + plain(after, 2)),
  );
  const row = fc.tuple(text, text, text, fc.nat(5), fc.nat(5));
  const { reference, cold, compiled } = prepare(texts, TEXTS);
  const property = fc.asyncProperty(fc.array(row, { maxLength: 80, size: 'max' }), fc.boolean(), check);

  async function check(seeds, waits) {
    const root = () => ({
      rows: seeds.map(([a, b, c, late, fault]) => {
        const inner = [
          { text: b, must: 1 },
          { text: c, must: fault === 0 ? null : 2 },
        ];
        const later = (value, turn) => (waits && late === turn ? Promise.resolve(value) : value);
        return { text: later(a, 0), tags: [b, later(c, 1)], inner: later(inner, 2), last: a };
      }),
    });
    const dataOf = (json) => json.slice(json.indexOf('"data":{"rows"'));
    const expected = dataOf(await reference(root()));
    for (const json of await Promise.all([cold(root()), compiled(root()), compiled(root())]))
      t.is(dataOf(json), expected);
  }
  await fc.assert(property, { ...fuzz, numRuns: Math.ceil(fuzz.numRuns / 3) });
});

test('a result that is mostly in another script', async (t) => {
  const rows = range(600, (i) => ({ text: `шоколад и корица ${i}`, last: plain(9, i) }));
  await agree(t, texts, TEXTS, { root: () => ({ rows }) });
});

test('enums: internal values of any kind, values that are none, and a method of its own', async (t) => {
  const [thing, promise] = [{}, Promise.resolve(1)];
  const schema = makeExecutableSchema({
    typeDefs: 'enum E { A B C D F G H } enum Own { A B } type Query { all: [E], own: Own }',
    resolvers: { E: { A: 1, B: 'b', C: 'b', D: thing, F: promise, G: false } },
  });
  Object.assign(schema.getType('Own'), { serialize: () => 'B', coerceOutputValue: () => 'B' });
  const root = () => ({ all: [1, 'b', thing, false, 'H', 'A', null, promise], own: 'A' });
  const { data } = await agree(t, schema, '{ all own }', { root });
  t.deepEqual(data, { all: ['A', 'C', 'D', 'G', 'H', null, null, 'A'], own: 'B' });
});

const ROWS = 200;

function rowsWith(seen) {
  const schema = buildSchema('type Query { rows: [Row] } type Row { seen(n: Int): String }');
  schema.getQueryType().getFields().rows.resolve = () => range(ROWS, (index) => ({ index }));
  schema.getType('Row').getFields().seen.resolve = seen;
  return schema;
}
const SEEN = 'query Q { rows { s: seen(n: 1) ...F } } fragment F on Row { s: seen(n: 1) }';

test("every row's info is what graphql-js gives, however the resolver takes it", async (t) => {
  const describe = (info) =>
    JSON.stringify([
      Object.keys(info),
      [info.fieldName, `${info.returnType}`, `${info.parentType}`, info.path, info.rootValue],
      [...info.fieldNodes, info.operation, info.fragments.F].map(print),
      info.fieldNodes[1] === info.fragments.F.selectionSet.selections[0],
      [Object.keys(info.variableValues), info.schema.getQueryType().name],
      [typeof info.getAbortSignal?.(), Object.keys(info.getAsyncHelpers?.() ?? {})],
    ]);
  for (const seen of [(_, __, ___, info) => describe(info), (_, ...rest) => describe(rest[2])])
    await agree(t, rowsWith(seen), SEEN, { root: () => 'root' });
});

test('a change to the tree from any row is seen by the later rows, and by no other request', async (t) => {
  function seen({ index }, _, changer, { operation, fieldNodes, fragments }) {
    if (index === changer) {
      operation.name.value = 'Mine';
      fieldNodes.pop();
      delete fragments.F;
    }
    return `${operation.name.value} ${fieldNodes.length} ${Object.keys(fragments).length}`;
  }
  const { cold, compiled } = prepare(rowsWith(seen), SEEN);
  for (const run of [cold, compiled]) {
    for (const changer of [ROWS, 0, ROWS - 10, ROWS]) {
      const rows = range(ROWS, (index) => ({ s: index < changer ? 'Q 2 1' : 'Mine 1 0' }));
      t.is(withoutOwnCode(await run(undefined, changer)), JSON.stringify({ data: { rows } }));
    }
  }
});

test('a list whose item throws when it is read fails alone', async (t) => {
  const inner = Object.defineProperty([{ must: 1 }], 1, {
    get() {
      throw new Error('No.');
    },
  });
  const { data } = await agree(t, texts, '{ rows { inner { must } last } }', {
    root: () => ({ rows: [{ inner, last: 'z' }] }),
  });
  t.deepEqual(data.rows, [{ inner: null, last: 'z' }]);
});
