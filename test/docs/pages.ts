import { readdirSync, readFileSync } from 'node:fs';

const FENCE = /^( *)```(\w*)\n(.*?)^\1```$/gms;

export const PAGES = [
  'README.md',
  'examples/README.md',
  'examples/tracker/README.md',
  ...readdirSync('docs')
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];

/** A page's fenced blocks, each with the line that it starts on, and its text without them. */
export function readPage(path) {
  const text = readFileSync(path, 'utf8');
  const blocks = [...text.matchAll(FENCE)].map(({ 2: language, 3: code, index }) => ({
    language,
    code,
    line: text.slice(0, index).split('\n').length,
  }));
  return { blocks, prose: text.replace(FENCE, '') };
}
