import assert from 'node:assert/strict';
import { test } from 'node:test';
import { copyFromManual } from './manual.js';
import { node } from './run.js';

const JEST = 'node_modules/jest/bin/jest.js';
const SUITE_SIZE = 13;

copyFromManual('testing.md', 'salary.spec.cjs', 'runners');
copyFromManual('testing.md', 'vitest.config.js');

async function passed(...args) {
  return JSON.parse((await node(...args, '--testTimeout=60000')).stdout).numPassedTests;
}

test('Jest runs CommonJS tests with no settings', async () => {
  assert.equal(await passed(JEST, '--json', '--runInBand', 'spec.cjs'), SUITE_SIZE + 1);
});

test('Jest runs ES modules', async () => {
  assert.equal(await passed('--experimental-vm-modules', JEST, '--json', 'imported.spec'), SUITE_SIZE);
});

test("Vitest runs with the manual's settings", async () => {
  const flags = ['--globals', '--reporter=json'];
  assert.equal(await passed('node_modules/vitest/vitest.mjs', 'run', ...flags, 'imported.spec'), SUITE_SIZE);
});

test('require and import give Node.js one copy', async () => {
  const subpaths = ['client', 'redis', 'postgres', 'otel', 'nestjs', 'cluster', 'envelop', 'apollo'];
  const names = ['molinillo', ...subpaths.map((subpath) => `molinillo/${subpath}`)];
  const program = `
    for (const name of ${JSON.stringify(names)}) {
      const required = require(name);
      import(name).then((imported) => console.log(Object.values(required)[0] === Object.values(imported)[0]));
    }`;
  assert.equal((await node('--input-type=commonjs', '-e', program)).stdout, 'true\n'.repeat(names.length));
});
