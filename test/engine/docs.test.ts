import { execFile } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import test from 'ava';
import { makeApp } from '../docs/app.js';
import { readPage } from '../docs/pages.js';

test('the tests that the manual shows pass, and their process ends by itself', async (t) => {
  const file = join(makeApp(), 'server.test.js');
  writeFileSync(file, readPage('docs/testing.md').blocks.find(({ code }) => code.includes('node:test')).code);
  const { stdout } = await promisify(execFile)(process.execPath, ['--test-reporter=tap', file]);
  t.regex(stdout, /^# pass 2$/m);
});
