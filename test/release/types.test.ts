import { mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import test from 'ava';
import { comparePackages } from '../../scripts/types/packages.js';

/** What changed, the released declaration of `X`, today's, and how the report ends. */
const BREAKS = [
  ['an export is removed', 'const X: 1', 'const X_: 1', 'is no longer exported as a value'],
  ['a value becomes a type', 'const X: 1', 'type X = 1', 'is no longer exported as a value'],
  [
    'an option is removed',
    'function X(o: { a?: 1; b?: 1 }): void',
    'function X(o: { a?: 1 }): void',
    '(o).b: is gone',
  ],
  [
    'an option is narrowed',
    'function X(o: { a?: 1 | 2 }): void',
    'function X(o: { a?: 1 }): void',
    '(o).a: no longer takes 2',
  ],
  [
    'an option becomes required',
    'function X(o: { a?: 1 }): void',
    'function X(o: { a: 1 }): void',
    '(o).a: is now required',
  ],
  ['a required member is added', 'interface X { a: 1 }', 'interface X { a: 1; b: 1 }', '.b: is now required'],
  [
    "a method's parameter is narrowed",
    'const X: { m(a: 1 | 2): void }',
    'const X: { m(a: 1): void }',
    '.m(a): no longer takes 2',
  ],
  ['a parameter is added', 'function X(): void', 'function X(a: 1): void', '(): needs more arguments'],
  [
    'an overload is removed',
    'const X: { (a: 1): 1; (a: 2): 2 }',
    'const X: { (a: 1): 1 }',
    '(): may now be 1',
  ],
  [
    'a list must be mutable',
    'function X(a: readonly 1[]): void',
    'function X(a: 1[]): void',
    'no longer takes readonly 1[]',
  ],
  ['any is narrowed', 'function X(a: any): void', 'function X(a: string): void', '(a): no longer takes any'],
  ['a result becomes any', 'function X(): string', 'function X(): any', '(): may now be any'],
  [
    'a result may be missing',
    'function X(): { a: 1 }',
    'function X(): { a?: 1 }',
    '().a: may now be undefined',
  ],
  ['a promised member is removed', 'const X: Promise<{ a?: 1 }>', 'const X: Promise<{}>', '<0>.a: is gone'],
  [
    'a hook is told less',
    'function X(h: (a: 1, b: 1) => void): void',
    'function X(h: (a: 1) => void): void',
    '(h)(b): is gone',
  ],
  [
    'a hook may return less',
    'function X(h: () => 1 | 2): void',
    'function X(h: () => 1): void',
    '(h)(): no longer takes 2',
  ],
  [
    "a record's values are narrowed",
    'type X = Record<string, 1 | 2>',
    'type X = Record<string, 1>',
    '[key]: no longer takes 2',
  ],
  [
    'a type argument is ignored',
    'type X<T = {}> = { a: T }',
    'type X<T = {}> = { a: {} }',
    '.a.key0: is gone',
  ],
  [
    'a type parameter is constrained',
    'type X<T> = T[]',
    'type X<T extends string> = T[]',
    "the constraint 'string'.",
  ],
  [
    "a method's type parameter is constrained",
    'const X: { m<T>(): 1 }',
    'const X: { m<T extends 1>(): 1 }',
    '<T>: no longer takes unknown',
  ],
  [
    'a type that contains itself is changed',
    'type X = { x?: X; a?: 1 }',
    'type X = { x?: X }',
    '.a: is gone',
  ],
];

const ADDITIONS = [
  [
    'an option is added or widened',
    'function X(o: { a?: 1 }): void',
    'function X(o?: { a?: 1 | 2; b?: 1 }, c?: 1): void',
  ],
  ['a result has more', 'function X(): { a?: 1 }', 'function X(): { a: 1; b: 1 }'],
  ['a hook is told more', 'function X(h: (a: 1) => 1): void', 'function X(h: (a: 1, b: 1) => 1 | 2): void'],
  ['a type parameter with a default is added', 'type X<T> = { a: T }', 'type X<T, U = 1> = { a: T; b?: U }'],
];

const cases = [...BREAKS, ...ADDITIONS];
const scratch = realpathSync(mkdtempSync(join(tmpdir(), 'molinillo-types-')));
test.after.always(() => rmSync(scratch, { recursive: true, force: true }));

function makePackage(name, column, entries, more = '') {
  const folder = join(scratch, name);
  const exports = Object.fromEntries(entries.map((entry) => [entry, { types: './index.d.ts' }]));
  const lines = cases.map((each, i) => `export declare ${each[column].replaceAll('X', `X${i}Y`)}\n`);
  mkdirSync(folder);
  writeFileSync(join(folder, 'package.json'), JSON.stringify({ name: 'p', type: 'module', exports }));
  writeFileSync(join(folder, 'index.d.ts'), lines.join('') + more);
  return folder;
}

const { breaks } = comparePackages(
  makePackage('released', 1, ['.', './old']),
  makePackage('current', 2, ['.'], 'export type Lost = import("./nowhere.js").Lost'),
  { madeByUs: [], readByUs: [] },
  { strict: true, module: 199 /* NodeNext */, lib: ['lib.es5.d.ts'], types: [] },
);

for (const [i, [change, , , ending]] of cases.entries()) {
  const lines = breaks.filter((line) => line.startsWith(`p: X${i}Y`));
  if (ending)
    test(`it is a break when ${change}`, (t) =>
      t.true(
        lines.some((line) => line.endsWith(ending)),
        lines.join('\n'),
      ));
  else test(`it is no break when ${change}`, (t) => t.deepEqual(lines, []));
}

test('it is a break when an entry point is removed', (t) => t.true(breaks.includes('p/old: is gone')));

test('a type that does not resolve is reported', (t) =>
  t.regex(breaks.join('\n'), /Cannot find module.*nowhere/));
