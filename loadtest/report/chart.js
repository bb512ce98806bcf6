import { SERVER_TITLES } from '../servers/index.js';
import { describeRuns } from './environment.js';
import { formatFigure } from './results.js';

const CHARTED = [
  'fanout',
  'fanout-burst',
  'fanout-unshared',
  'query-socket',
  'query-post',
  'post-66k',
  'memory',
];

const WIDTH = 880;
const MARGIN = 24;
const HEADER = 76;
const COLUMN = 432;
const LABEL = 150;
const BAR = 200;
const LINE = 21;
const PANEL_HEAD = 44;
const PANEL_GAP = 24;

// The chart paints its own background: a page's theme can differ from the scheme that an image is told.
const STYLE = `
  svg { --page: #fff; --edge: #d1d9e0; --ink: #1f2328; --soft: #59636e; --own: #c2500a; --peer: #8c959f }
  @media (prefers-color-scheme: dark) {
    svg { --page: #0d1117; --edge: #3d444d; --ink: #f0f6fc; --soft: #9198a1; --own: #f0883e; --peer: #656c76 }
  }
  text { font: 13px -apple-system, 'Segoe UI', Helvetica, Arial, sans-serif; fill: var(--ink) }
  rect { fill: var(--peer) }
  .card { fill: var(--page); stroke: var(--edge) }
  .heading { font-size: 18px; font-weight: 600 }
  .title { font-size: 14px; font-weight: 600 }
  .note { font-size: 12px; fill: var(--soft) }
  .molinillo text { font-weight: 600 }
  .molinillo rect { fill: var(--own) }
  .ceiling rect { fill: none; stroke: var(--soft) }`;

const escape = (content) => content.replace(/[&<>]/g, (character) => `&#${character.charCodeAt(0)};`);
const text = (x, y, content, style) =>
  `<text x="${x}" y="${y}"${style ? ` class="${style}"` : ''}>${escape(content)}</text>`;
const place = (x, y, parts, style) =>
  `<g transform="translate(${x} ${y})"${style ? ` class="${style}"` : ''}>${parts.join('')}</g>\n`;

function barsPanel({ title, unit, cells }) {
  const bars = Object.entries(cells)
    .filter(([, cell]) => !cell.error)
    .sort(([, a], [, b]) => a.median - b.median);
  const longest = bars.at(-1)?.[1].median;
  const lines = bars.map(([server, { median }], index) => {
    const width = Math.max(2, Math.round((median / longest) * BAR));
    const parts = [
      text(0, 12, SERVER_TITLES[server]),
      `<rect x="${LABEL}" width="${width}" height="14" rx="2"/>`,
      text(LABEL + width + 6, 12, formatFigure(median)),
    ];
    return place(0, PANEL_HEAD + index * LINE, parts, server);
  });
  return {
    height: PANEL_HEAD + bars.length * LINE,
    parts: [text(0, 14, title, 'title'), text(0, 32, unit, 'note'), ...lines],
  };
}

function notesPanel({ node, hardware }, method) {
  const lines = [
    'Ceiling: bare uWebSockets.js sending bytes made in advance.',
    'Tuned stack: graphql-ws, uWebSockets.js and cached graphql-jit.',
    'Each panel has its own linear scale.',
    `Node.js ${node}; ${describeRuns(method)}.`,
    `${hardware}.`,
  ];
  return {
    height: PANEL_HEAD + lines.length * LINE,
    parts: lines.map((line, index) => text(0, PANEL_HEAD + 12 + index * LINE, line, 'note')),
  };
}

export function toChart({ environment, method, rows }) {
  const charted = CHARTED.flatMap((workload) => rows.find((row) => row.workload === workload) ?? []);
  const panels = [...charted.map(barsPanel), notesPanel(environment, method)];
  const placed = [];
  let y = HEADER;
  for (let index = 0; index < panels.length; index += 2) {
    const pair = panels.slice(index, index + 2);
    placed.push(...pair.map(({ parts }, column) => place(MARGIN + column * COLUMN, y, parts)));
    y += Math.max(...pair.map(({ height }) => height)) + PANEL_GAP;
  }
  const heading = 'Server CPU time and memory per unit of work';
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${y}" viewBox="0 0 ${WIDTH} ${y}" role="img">
<title>${heading}</title>
<style>${STYLE}
</style>
<rect class="card" x="0.5" y="0.5" width="${WIDTH - 1}" height="${y - 1}" rx="6"/>
${text(MARGIN, 36, heading, 'heading')}
${text(MARGIN, 56, 'Shorter is better', 'note')}
${placed.join('')}</svg>
`;
}
