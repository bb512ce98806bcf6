import { SERVER_TITLES } from '../servers/index.js';
import { describeRuns } from './environment.js';
import { formatFigure } from './results.js';

/** Padded, so that it also reads in a terminal. Columns from `firstNumeric` on align right. */
function table(lines, firstNumeric) {
  const widths = lines[0].map((_, column) => Math.max(...lines.map((line) => line[column].length)));
  const rule = widths.map((width, column) => '-'.repeat(width - 1) + (column < firstNumeric ? '-' : ':'));
  const pad = (text, column) => text[column < firstNumeric ? 'padEnd' : 'padStart'](widths[column]);
  return lines
    .toSpliced(1, 0, rule)
    .map((line) => `| ${line.map(pad).join(' | ')} |`)
    .join('\n');
}

// GitHub would read a bare @shared as a mention.
const quoteDirectives = (title) => title.replace(/@\w+/g, '`$&`');

function figuresTable(rows) {
  const servers = Object.keys(SERVER_TITLES).filter((server) => rows.some((row) => row.cells[server]));
  const format = (cell) => (!cell ? '' : cell.error ? 'failed' : formatFigure(cell.median));
  const head = ['Workload', 'Unit', ...servers.map((server) => SERVER_TITLES[server])];
  const body = rows.map(({ title, unit, cells }) => [
    quoteDirectives(title),
    unit,
    ...servers.map((server) => format(cells[server])),
  ]);
  return table([head, ...body], 2);
}

function ratiosTable(ratios) {
  const body = ratios.map(({ title, against, ratio }) => [quoteDirectives(title), against, ratio.toFixed(2)]);
  return table([['Workload', 'Against', 'Cost ratio'], ...body], 2);
}

export function toMarkdown({ environment, method, rows, ratios }) {
  const { node, hardware, system, date, versions } = environment;
  const packages = Object.entries(versions).filter(([, version]) => version);
  const sections = [
    `# Benchmark on Node.js ${node}`,
    `Times are the server's CPU time, except for latency; lower is better. Figures are ${describeRuns(method)} ` +
      `with windows of ${method.windowMs} ms. ` +
      (method.pinned
        ? 'The server had one core and the load another.'
        : 'Processes were not pinned to cores.'),
    figuresTable(rows),
    ...(ratios.length > 0 ? ['## Ratios', ratiosTable(ratios)] : []),
    '## Environment',
    `${hardware}; ${system}; ${date}.`,
    `${packages.map((entry) => entry.join(' ')).join(', ')}.`,
  ];
  return `${sections.join('\n\n')}\n`;
}
