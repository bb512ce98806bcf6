// Measures what one plugin costs, with the workloads and the method of bench.js.
import { compareVariants } from './workloads/variants.js';

await compareVariants('loadtest/plugins.js', ['query-socket', 'post-66k', 'post-resolvers', 'fanout'], {
  molinillo: 'No plugin',
  'molinillo-plugin': 'One that does nothing',
  'molinillo-plugin-reading': 'One that reads `data`',
  'molinillo-envelop': '`envelop([])`',
});
