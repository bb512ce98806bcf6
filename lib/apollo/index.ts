export { apollo } from './plugin.js';
export type { ApolloOptions } from './options.js';
