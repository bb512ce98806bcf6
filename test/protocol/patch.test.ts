import { deepStrictEqual } from 'node:assert';
import { applyJSONPatch } from '@n1ru4l/graphql-live-query-patch-json-patch';
import test from 'ava';
import fc from 'fast-check';
import { PatchedResult } from '../../lib/client/patches.js';
import { diff } from '../../protocol/patch-diff.js';
import { Revision } from '../../protocol/patch-messages.js';
import { Payload } from '../../protocol/payload.js';
import { range } from '../support/broker.js';
import { fuzz } from '../support/fuzz.js';

const parse = (payload) => JSON.parse(Buffer.from(payload.json).toString());
const copy = (value) => JSON.parse(JSON.stringify(value));

/** The `id` of each list's items, as an execution records them. */
function itemKeysOf(value, pointer = '', keys = new Map()) {
  if (Array.isArray(value))
    keys.set(
      pointer,
      value.map((item) => item?.id?.toString()),
    );
  if (Object(value) === value)
    for (const [name, inner] of Object.entries(value)) itemKeysOf(inner, `${pointer}/${name}`, keys);
  return keys;
}

/** Where every value lies, as the text's index tells it. */
function spansOf(text, span = text.root) {
  if (text.kindOf(span) === 'scalar') return [span];
  return [span, ...text.childrenOf(span).flatMap((child) => spansOf(text, child))];
}

/** The message for `after`: a patch, or else undefined. */
function patchFor(before, after, withKeys = true) {
  const revisionOf = (data, earlier) =>
    new Revision(Payload.of({ data }), withKeys ? itemKeysOf(data) : undefined, earlier);
  const from = revisionOf(before);
  const to = revisionOf(after, from);
  deepStrictEqual(
    spansOf(to.text),
    spansOf(revisionOf(after).text),
    'The updated index is not that of a scan.',
  );
  const operations = diff(from, to);
  return operations === undefined ? undefined : parse(to.patch(operations, 2));
}

const NAMES = [
  'id',
  'a',
  'alias',
  '',
  '~',
  '/',
  'a/b~0',
  '~1',
  '"',
  '\\',
  'é😀',
  '0',
  '-',
  '__proto__',
  'constructor',
  'prototype',
];
const scalar = fc.oneof(
  fc.nat(3),
  fc.constantFrom(null, true, 1.5, 10, '', '"', '\\', '\\"', '],', '{"a":[', 'é😀', '\ud800', '\u0001'),
  fc.constant('A text that is long enough to be worth more than an operation on it. '.repeat(2)),
);
const { tree } = fc.letrec((tie) => ({
  tree: fc.oneof({ maxDepth: 4 }, scalar, tie('list'), tie('object')),
  list: fc.array(fc.oneof(tie('tree'), tie('item')), { maxLength: 8 }),
  item: fc.record({ id: fc.nat(5), a: tie('tree') }, { noNullPrototype: true }),
  object: fc
    .array(fc.tuple(fc.constantFrom(...NAMES), tie('tree')), { maxLength: 4 })
    .map(Object.fromEntries),
}));
const edit = fc.record({
  container: fc.nat(),
  kind: fc.nat(3),
  at: fc.nat(),
  to: fc.nat(),
  name: fc.constantFrom(...NAMES),
  value: tree,
});

const containersOf = (value) =>
  Object(value) === value ? [value, ...Object.values(value).flatMap(containersOf)] : [];

function applyEdit(data, { container, kind, at, to, name, value }) {
  const containers = containersOf(data);
  const target = containers[container % containers.length];
  if (!Array.isArray(target)) {
    const key = kind < 2 ? name : (Object.keys(target)[at % Object.keys(target).length] ?? name);
    if (kind === 3) delete target[key];
    else
      Object.defineProperty(target, key, {
        value: copy(value),
        enumerable: true,
        configurable: true,
        writable: true,
      });
    return;
  }
  const taken = kind > 0 ? target.splice(at % (target.length || 1), 1) : [];
  const put = [[copy(value)], [], taken, [copy(value)]][kind];
  target.splice(to % (target.length + 1), 0, ...put);
}

/** Key order is no part of JSON, and a patch cannot restore it. */
const canonical = (value) =>
  JSON.stringify(value, (_, inner) =>
    Object(inner) === inner && !Array.isArray(inner) ? [Object.entries(inner).sort(), 'object'] : inner,
  );

test('applying a patch gives the next result, with the stock applier and with the client', (t) => {
  let patches = 0;
  const property = fc.property(
    fc.array(tree, { maxLength: 5 }),
    fc.array(edit, { maxLength: 6 }),
    fc.boolean(),
    (trees, edits, withKeys) => {
      const before = copy({ trees, padding: 'x'.repeat(2000) });
      const after = copy(before);
      for (const one of edits) applyEdit(after, one);
      const message = patchFor(before, after, withKeys);
      if (message === undefined) return true;
      patches++;
      const client = new PatchedResult();
      const first = client.resultOf({ data: copy(before), revision: 1 });
      const results = [applyJSONPatch(copy(before), copy(message.patch)), client.resultOf(message).data];
      return (
        results.every((result) => canonical(result) === canonical(after)) &&
        canonical(first.data) === canonical(before)
      );
    },
  );
  fc.assert(property, { ...fuzz, numRuns: fuzz.numRuns * 3 });
  t.true(patches > fuzz.numRuns * 2, `${patches} patches`);
});

test('any rearrangement of a list is applied rightly, with repeated and missing keys', (t) => {
  const item = fc
    .tuple(fc.option(fc.nat(12), { nil: undefined }), fc.nat(2))
    .map(([id, n]) => ({ id, n, text: `${id}`.padEnd(200, '.') }));
  const list = fc.array(item, { maxLength: 90, size: 'max' });
  const property = fc.property(list, list, fc.boolean(), (a, b, withKeys) => {
    const [before, after] = [a, b].map((items) => copy({ items, padding: 'x'.repeat(30_000) }));
    return (
      canonical(applyJSONPatch(copy(before), patchFor(before, after, withKeys).patch)) === canonical(after)
    );
  });
  t.notThrows(() => fc.assert(property, { ...fuzz, numRuns: fuzz.numRuns / 3 }));
});

const issue = (id) => ({ id, title: `Issue ${id}`, body: 'x'.repeat(100), labels: ['bug'] });
const moved = (list, from, to) => list.toSpliced(from, 1).toSpliced(to, 0, list[from]);
const LISTS = { objects: issue, 'numbers that repeat': (n) => (n * n) % 7, 'equal objects': () => issue(0) };
const CHANGES = {
  'an edit': (list, make) => list.with(700, make(9003)),
  'a move down': (list) => moved(list, 3, 1990),
  'a move up': (list) => moved(list, 1999, 0),
  'an insert at the top': (list, make) => [make(9003), ...list],
  'a removal': (list) => list.toSpliced(1000, 1),
  'a window that slides': (list, make) => [...list.slice(2), make(9001), make(9003)],
};

for (const [kind, make] of Object.entries(LISTS)) {
  for (const [name, change] of Object.entries(CHANGES)) {
    test(`${name} in a list of 2,000 ${kind} is at most 1 KB, with and without keys`, (t) => {
      const items = range(1, 2000).map(make);
      const [before, after] = [{ items }, { items: change(items, make) }];
      for (const withKeys of [true, false]) {
        const message = patchFor(before, after, withKeys);
        t.true(JSON.stringify(message).length <= 1024, JSON.stringify(message).slice(0, 300));
        t.is(JSON.stringify(applyJSONPatch(copy(before), message.patch)), JSON.stringify(after));
      }
    });
  }
}

test('an item that is both moved and edited is a move and a replace', (t) => {
  const items = range(1, 2000).map(issue);
  const after = { items: moved(items.with(5, { ...items[5], title: 'Mended' }), 5, 1500) };
  for (const withKeys of [true, false]) {
    t.deepEqual(patchFor({ items }, after, withKeys).patch, [
      { op: 'move', from: '/items/5', path: '/items/1500' },
      { op: 'replace', path: '/items/1500/title', value: 'Mended' },
    ]);
  }
});

test('keys follow items of which each has changed', (t) => {
  const ranked = (ids) => ({ items: ids.map((id, rank) => ({ ...issue(id), rank })) });
  const { patch } = patchFor(ranked(range(1, 50)), ranked(range(0, 49)));
  t.deepEqual(
    new Set(patch.filter(({ op }) => op === 'replace').map(({ path }) => path.split('/')[3])),
    new Set(['rank']),
  );
});

test('a list of 50,000 that is reversed is compared without a look at each pair', (t) => {
  const items = range(1, 50_000).map(issue);
  t.is(patchFor({ items }, { items: items.toReversed() }).patch.length, 49_999);
});
