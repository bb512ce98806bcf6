// Makes the tarball that a user would install, for the checks that need one.
import { spawnSync } from 'node:child_process';
import { cpSync, existsSync, readdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const root = fileURLToPath(new URL('..', import.meta.url));

export const QUICK_INSTALL = ['--prefer-offline', '--no-audit', '--no-fund'];

/** A repository of its own, so that uncommitted changes are checked too, and no stale dist/ is packed. */
export function copyWorkingTree(scratch) {
  const copy = join(scratch, 'repository');
  const files = run(root, 'git', 'ls-files', '-z', '--cached', '--others', '--exclude-standard').split('\0');
  for (const file of files)
    if (file && existsSync(join(root, file))) cpSync(join(root, file), join(copy, file));
  run(copy, 'git', 'init');
  run(copy, 'git', 'add', '.');
  const settings = ['user.name=check', 'user.email=check@example.invalid', 'commit.gpgsign=false'];
  run(copy, 'git', ...settings.flatMap((setting) => ['-c', setting]), 'commit', '-m', 'Copy');
  return copy;
}

export function pack(repository, scratch) {
  console.log('-- npm pack');
  symlinkSync(join(root, 'node_modules'), join(repository, 'node_modules'), 'junction');
  run(repository, 'npm', 'pack', '--pack-destination', scratch);
  return join(
    scratch,
    readdirSync(scratch).find((name) => name.endsWith('.tgz')),
  );
}

/** Quiet unless it fails. */
export function run(cwd, command, ...args) {
  const { status, error, stdout, stderr } = spawnSync(command, args, { cwd, encoding: 'utf8' });
  if (status !== 0) throw error ?? new Error(`Failed: ${command} ${args.join(' ')}\n${stdout}${stderr}`);
  return stdout;
}
