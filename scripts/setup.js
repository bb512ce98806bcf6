// Installs and builds what is missing or out of date, so that a second command starts at once.
import { execSync } from 'node:child_process';
import { readdirSync, statSync } from 'node:fs';
import './install.js';

const root = new URL('..', import.meta.url);
const changedAt = (path) => statSync(new URL(path, root), { throwIfNoEntry: false })?.mtimeMs ?? 0;
const filesIn = (folder) =>
  readdirSync(new URL(folder, root), { recursive: true }).map((file) => `${folder}/${file}`);

const inputs = ['package-lock.json', 'tsconfig.json', ...['lib', 'protocol', 'scripts'].flatMap(filesIn)];
// This file is the last that the CommonJS build writes.
const builtAt = Math.min(changedAt('dist/cjs/jose.js'), changedAt('dist/ide/licenses.txt'));

if (inputs.some((path) => changedAt(path) > builtAt))
  execSync('npm run build', { cwd: root, stdio: 'inherit' });
