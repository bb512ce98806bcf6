import { execFile } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';

/** A temporary folder in which `molinillo` is the built package, and its development dependencies resolve too. */
export function makeApp() {
  const root = mkdtempSync(join(tmpdir(), 'molinillo-docs-'));
  process.on('exit', () => rmSync(root, { recursive: true, force: true }));
  const app = join(root, 'app');
  mkdirSync(join(app, 'node_modules'), { recursive: true });
  symlinkSync(resolve('node_modules'), join(root, 'node_modules'), 'junction');
  symlinkSync(resolve('.'), join(app, 'node_modules/molinillo'), 'junction');
  writeFileSync(join(app, 'package.json'), '{ "type": "module" }');
  return app;
}

/** What tsc has to say about these files under `strict`; empty if they are sound. */
export function typeCheck(files): Promise<string> {
  const flags =
    '--ignoreConfig --noEmit --strict --skipLibCheck --module nodenext --target es2023 --types node';
  return new Promise((done) => {
    execFile(
      process.execPath,
      ['node_modules/typescript/bin/tsc', ...flags.split(' '), ...files],
      (error, output) => done(output || (error?.message ?? '')),
    );
  });
}
