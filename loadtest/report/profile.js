import { readFileSync } from 'node:fs';
import { sum } from '../statistics.js';

const TOP = 25;

function labelOf({ functionName, url, lineNumber }) {
  const name = functionName || '(anonymous)';
  return url ? `${name}  ${url.split('/').slice(-3).join('/')}:${lineNumber + 1}` : name;
}

/** The functions of a .cpuprofile with the most self time, as shares of the time that was not idle. */
export function summarizeProfile(path) {
  const hits = new Map();
  for (const { callFrame, hitCount } of JSON.parse(readFileSync(path, 'utf8')).nodes) {
    const label = labelOf(callFrame);
    if (hitCount && label !== '(idle)') hits.set(label, (hits.get(label) ?? 0) + hitCount);
  }
  const total = sum([...hits.values()]);
  return [...hits]
    .sort(([, a], [, b]) => b - a)
    .slice(0, TOP)
    .map(([label, count]) => `${((count / total) * 100).toFixed(1).padStart(7)}%  ${label}`)
    .join('\n');
}
