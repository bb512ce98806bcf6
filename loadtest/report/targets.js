import { SERVER_TITLES } from '../servers/index.js';

const PEERS = ['tuned', 'graphql-ws', 'mercurius', 'yoga', 'apollo'];

// Repeated runs move a figure by about a quarter, so a smaller rise cannot be told from none.
const FLAT = 1.25;

/** Molinillo's figure may be at most `limit` times the least figure of `servers` in `baseline`. */
const target = (workload, limit, servers, goal, { baseline = workload, unit } = {}) => ({
  workload,
  limit,
  servers,
  goal,
  baseline,
  unit,
});

export const MAIN_TARGETS = [
  target('fanout', 1.25, ['ceiling'], 'at most 1.25 × the ceiling'),
  target('fanout-burst', 2, ['ceiling'], 'at most 2 × the ceiling'),
  target('fanout-unshared', 1 / 2, ['tuned'], '2 × as fast as the tuned stack'),
  target('query-socket', 1, ['tuned'], 'no slower than the tuned stack'),
  target('query-post', 1, ['tuned'], 'no slower than the tuned stack'),
  target('post-66k', 1 / 3, PEERS, '3 × as fast as the best peer'),
  target('memory', 0.6, ['tuned'], 'at most 0.6 × the tuned stack'),
];

const FURTHER_TARGETS = [
  target('unseen', 1.2, ['graphql-js'], 'at most 1.2 × plain graphql-js'),
  target('fanout-10k', FLAT, ['molinillo'], 'cost per delivery as at 1,000', { baseline: 'fanout-1k' }),
  target('post-660k', FLAT, ['molinillo'], 'cost per byte as at 66 KB', {
    baseline: 'post-66k',
    unit: 'ns per byte',
  }),
];

/** Judges the targets whose figures were measured. */
export function evaluateTargets(rows) {
  return [...MAIN_TARGETS, ...FURTHER_TARGETS].flatMap(
    ({ workload, limit, servers, goal, baseline, unit }) => {
      const rowOf = (name) => rows.find((row) => row.workload === name && (!unit || row.unit === unit));
      const figureOf = (server) => rowOf(baseline)?.cells[server]?.median;
      const own = rowOf(workload)?.cells.molinillo?.median;
      const [best] = servers.filter(figureOf).sort((a, b) => figureOf(a) - figureOf(b));
      if (own === undefined || !best) return [];
      const ratio = own / figureOf(best);
      const { title } = rowOf(workload);
      return { workload, title, goal, against: SERVER_TITLES[best], ratio, limit, met: ratio <= limit };
    },
  );
}
