/**
 * Each name is a file here that exports `start({ secret?, loaders?, live?, redisUrl? })`, which resolves to
 * `{ port, publish?(room, events) }`.
 */
export const SERVER_TITLES = {
  molinillo: 'Molinillo',
  'molinillo-node': 'Molinillo on node:http',
  ceiling: 'Ceiling',
  tuned: 'Tuned stack',
  'graphql-ws': 'graphql-ws',
  mercurius: 'Mercurius',
  yoga: 'Yoga',
  apollo: 'Apollo Server',
  'graphql-js': 'graphql-js',
};

export const serverModule = (name) => new URL(`./${name}.js`, import.meta.url);
