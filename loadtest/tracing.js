// Measures what `tracing` costs, with the workloads and the method of bench.js.
import { compareVariants } from './workloads/variants.js';

await compareVariants('loadtest/tracing.js', ['query-socket', 'post-resolvers', 'fanout-unshared'], {
  molinillo: 'Off',
  'molinillo-unsampled': 'On, not sampled',
  'molinillo-traced': 'On',
  'molinillo-resolvers': 'With `resolvers`',
});
