import { readdirSync } from 'node:fs';
import test from 'ava';
import { typeCheck } from './app.js';

test('the built types fit the ways that the API is used', async (t) => {
  const files = readdirSync('test/docs/types').map((name) => `test/docs/types/${name}`);
  t.true(files.length > 0);
  t.is(await typeCheck(files), '');
});
