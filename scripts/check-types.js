// Fails if the exported types have lost or narrowed anything since a release.
import { spawnSync } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, realpathSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { root, run } from './packing.js';
import { comparePackages } from './types/packages.js';

const RELEASES = ['1882c833c45ae76e7fda25616030228f02a7d08a', 'e74df49afa996a94c0e3b3578ed3b053b61115b4'];
const SOURCES = ['lib', 'protocol', 'package.json', 'tsconfig.json'];

/** A program may both make and read a value of any other exported type. */
const USES = {
  madeByUs: ['Server', 'PubSub', 'HttpContext'],
  readByUs: ['ServerOptions', 'JwtOptions'],
};

const scratch = realpathSync(mkdtempSync(join(tmpdir(), 'molinillo-types-')));
try {
  symlinkSync(join(root, 'node_modules'), join(scratch, 'node_modules'), 'junction');
  const current = join(scratch, 'current');
  for (const source of SOURCES) cpSync(join(root, source), join(current, source), { recursive: true });
  emitDeclarations(current);

  for (const release of RELEASES) {
    const released = join(scratch, release);
    unpackRelease(release, released);
    emitDeclarations(released);
    const { compared, breaks } = comparePackages(released, current, USES);
    for (const line of breaks) console.error(line);
    console.log(`${compared} exports of ${release.slice(0, 7)} compared, ${breaks.length} breaks.`);
    if (breaks.length > 0) process.exitCode = 1;
  }
} finally {
  rmSync(scratch, { recursive: true, force: true });
}

function unpackRelease(release, folder) {
  // A CI checkout is often shallow.
  if (spawnSync('git', ['cat-file', '-e', `${release}^{commit}`], { cwd: root }).status !== 0)
    run(root, 'git', 'fetch', '--quiet', 'origin', release);
  mkdirSync(folder);
  run(root, 'git', 'archive', '--output', join(folder, 'source.tar'), release, ...SOURCES);
  run(folder, 'tar', '-xf', 'source.tar');
  // Nest's types are installed only in integration/nestjs, whose app is compiled against that entry point.
  run(folder, 'npm', 'pkg', 'delete', 'exports[./nestjs]');
}

function emitDeclarations(folder) {
  const tsc = join(root, 'node_modules/typescript/bin/tsc');
  run(folder, process.execPath, tsc, '--noCheck', '--emitDeclarationOnly');
}
