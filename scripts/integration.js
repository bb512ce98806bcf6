// Runs the tests of each folder of integration/, or of those named, against the packed package. Each folder is an
// app with dependencies of its own, which are too heavy for the root, and is installed in a temporary copy.
import { spawnSync } from 'node:child_process';
import { cpSync, existsSync, mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { copyWorkingTree, pack, QUICK_INSTALL, root, run } from './packing.js';

const INSTALL_FLAGS = ['--include=dev', '--ignore-scripts', ...QUICK_INSTALL];
const TEST_TIMEOUT = 5 * 60_000;

const home = join(root, 'integration');
const known = readdirSync(home).filter((name) => existsSync(join(home, name, 'package.json')));
const named = process.argv.slice(2).map((path) => basename(path));
const folders = named.length > 0 ? named : known;
for (const folder of folders) {
  if (!known.includes(folder)) throw new Error(`integration/ has no "${folder}", only ${known.join(', ')}.`);
  if (readFileSync(join(home, folder, 'package-lock.json'), 'utf8').includes('"resolved": "http'))
    throw new Error(`Make ${folder}'s lock file again, with --omit-lockfile-registry-resolved.`);
}

const scratch = mkdtempSync(join(tmpdir(), 'molinillo-integration-'));
try {
  const tarball = pack(copyWorkingTree(scratch), scratch);
  const failed = folders.filter((folder) => !passes(folder, tarball));
  console.log(failed.length > 0 ? `Failed: ${failed.join(', ')}` : `Passed: ${folders.join(', ')}`);
  if (failed.length > 0) process.exitCode = 1;
} finally {
  rmSync(scratch, { recursive: true, force: true });
}

function passes(folder, tarball) {
  console.log(`-- integration/${folder}`);
  const app = join(scratch, 'apps', folder);
  const filter = (path) => basename(path) !== 'node_modules';
  cpSync(join(home, folder), app, { recursive: true, dereference: true, filter });
  run(app, 'npm', 'ci', ...INSTALL_FLAGS);
  run(app, 'npm', 'install', '--no-save', ...INSTALL_FLAGS, tarball);
  return spawnSync('npm', ['test'], { cwd: app, stdio: 'inherit', timeout: TEST_TIMEOUT }).status === 0;
}
