import { SERVER_TITLES } from '../servers/index.js';

const PEERS = ['tuned', 'graphql-ws', 'mercurius', 'yoga', 'apollo'];

/** The figure of `own` in `workload`, over the least figure of `servers` in `baseline`. */
const ratio = (workload, servers, { own = 'molinillo', baseline = workload, unit, against } = {}) => ({
  workload,
  servers,
  own,
  baseline,
  unit,
  against,
});

const RATIOS = [
  ratio('fanout', ['ceiling']),
  ratio('fanout-burst', ['ceiling']),
  ratio('fanout-unshared', ['ceiling']),
  ratio('query-socket', PEERS),
  ratio('connect', PEERS),
  ratio('query-post', PEERS),
  ratio('post-66k', PEERS),
  ratio('post-resolvers', PEERS),
  ratio('dataloader', PEERS),
  ratio('memory', PEERS),
  ratio('unseen', ['graphql-js']),
  ratio('fanout', ['mercurius'], { own: 'molinillo-node' }),
  ratio('query-post', ['mercurius'], { own: 'molinillo-node' }),
  ratio('fanout-10k', ['molinillo'], { baseline: 'fanout-1k', against: 'Itself at 1,000' }),
  ratio('post-660k', ['molinillo'], {
    baseline: 'post-66k',
    unit: 'ns per byte',
    against: 'Itself at 66 KB, per byte',
  }),
];

/** The ratios whose figures were measured. */
export function toRatios(rows) {
  return RATIOS.flatMap(({ workload, servers, own, baseline, unit, against }) => {
    const rowOf = (name) => rows.find((row) => row.workload === name && (!unit || row.unit === unit));
    const figureOf = (server) => rowOf(baseline)?.cells[server]?.median;
    const figure = rowOf(workload)?.cells[own]?.median;
    const [best] = servers.filter(figureOf).sort((a, b) => figureOf(a) - figureOf(b));
    if (figure === undefined || !best) return [];
    const title = rowOf(workload).title + (own === 'molinillo' ? '' : ', on node:http');
    return { workload, title, against: against ?? SERVER_TITLES[best], ratio: figure / figureOf(best) };
  });
}
