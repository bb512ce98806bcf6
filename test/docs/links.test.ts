import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import test from 'ava';
import { PAGES, readPage } from './pages.js';

/** The anchors that GitHub gives a page's headings. */
function anchorsOf(path) {
  const anchors = new Set();
  for (const [, heading] of readPage(path).prose.matchAll(/^#+ (.+)/gm)) {
    const slug = heading
      .replace(/\]\(.*?\)/g, '')
      .toLowerCase()
      .replace(/[^\p{L}\p{N} _-]/gu, '')
      .replaceAll(' ', '-');
    let anchor = slug;
    for (let repeat = 1; anchors.has(anchor); repeat++) anchor = `${slug}-${repeat}`;
    anchors.add(anchor);
  }
  return anchors;
}

function relativeLinksOf(page) {
  const prose = readPage(page).prose.replace(/`[^`\n]*`/g, '');
  const links = [...prose.matchAll(/(?:\]\(|^\[.+\]: |\b(?:src|href)=")([^\s)"]+)/gm)].map(
    ([, link]) => link,
  );
  return links.filter((link) => !URL.canParse(link));
}

function resolves(page, link) {
  const [path, anchor] = link.split('#');
  const target = path === '' ? page : join(dirname(page), path);
  return (
    existsSync(target) && (anchor === undefined || !target.endsWith('.md') || anchorsOf(target).has(anchor))
  );
}

for (const page of PAGES) {
  test(`the links of ${page} resolve`, (t) => {
    t.deepEqual(
      relativeLinksOf(page).filter((link) => !resolves(page, link)),
      [],
    );
  });
}

test('the README links to every page', (t) => {
  const linked = relativeLinksOf('README.md').map((link) => link.split('#')[0]);
  t.deepEqual(
    PAGES.filter((page) => page.startsWith('docs/') && !linked.includes(page)),
    [],
  );
});
