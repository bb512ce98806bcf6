// Fails if the exported types have lost or narrowed anything since the release.
import { spawnSync } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, realpathSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { root, run } from './packing.js';
import { comparePackages } from './types/packages.js';

const RELEASE = '1882c833c45ae76e7fda25616030228f02a7d08a';
const SOURCES = ['lib', 'protocol', 'package.json', 'tsconfig.json'];

/** A program may both make and read a value of any other exported type. */
const USES = {
  madeByUs: ['Server', 'PubSub', 'HttpContext'],
  readByUs: ['ServerOptions', 'JwtOptions'],
};

const scratch = realpathSync(mkdtempSync(join(tmpdir(), 'molinillo-types-')));
try {
  symlinkSync(join(root, 'node_modules'), join(scratch, 'node_modules'), 'junction');
  const [released, current] = ['released', 'current'].map((name) => join(scratch, name));
  unpackRelease(released);
  for (const source of SOURCES) cpSync(join(root, source), join(current, source), { recursive: true });
  for (const folder of [released, current]) emitDeclarations(folder);

  const { compared, breaks } = comparePackages(released, current, USES);
  for (const line of breaks) console.error(line);
  console.log(`${compared} released exports compared, ${breaks.length} breaks.`);
  if (breaks.length > 0) process.exitCode = 1;
} finally {
  rmSync(scratch, { recursive: true, force: true });
}

function unpackRelease(folder) {
  // A CI checkout is often shallow.
  if (spawnSync('git', ['cat-file', '-e', `${RELEASE}^{commit}`], { cwd: root }).status !== 0)
    run(root, 'git', 'fetch', '--quiet', 'origin', RELEASE);
  mkdirSync(folder);
  run(root, 'git', 'archive', '--output', join(folder, 'source.tar'), RELEASE, ...SOURCES);
  run(folder, 'tar', '-xf', 'source.tar');
}

function emitDeclarations(folder) {
  const tsc = join(root, 'node_modules/typescript/bin/tsc');
  run(folder, process.execPath, tsc, '--noCheck', '--emitDeclarationOnly');
}
