import { start as startTraced } from './molinillo-traced.js';

export const start = (setup) => startTraced(setup, { resolvers: true });
