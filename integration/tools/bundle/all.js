import entries from '../entries.cjs';
import * as modules from '../modules.js';

Promise.resolve().then(async () => {
  const results = [];
  for (const use of Object.values(entries)) results.push(await use(modules));
  console.log(JSON.stringify(results));
});
