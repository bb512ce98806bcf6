import { readFileSync } from 'node:fs';
import test from 'ava';
import { PAGES, readPage } from './pages.js';

/** A block whose first line names a file of integration/ is that file, which that folder's tests run. */
const copies = PAGES.flatMap((page) =>
  readPage(page).blocks.flatMap(({ code }) => {
    const [, file, text] = /^\/\/ (integration\/\S+)\n(.*)/s.exec(code) ?? [];
    return file ? [{ page, file, text }] : [];
  }),
);

test('the pages on migrating and on subgraphs show files that are tested', (t) => {
  const countOn = (name) => copies.filter(({ page }) => page === `docs/${name}.md`).length;
  t.deepEqual([countOn('migrating'), countOn('subgraphs')], [4, 1]);
});

for (const { page, file, text } of copies) {
  test(`${page} shows ${file} as it is`, (t) => t.is(text, readFileSync(file, 'utf8')));
}
