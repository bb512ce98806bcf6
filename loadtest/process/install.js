import { execSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';

const FOLDER = new URL('../', import.meta.url);
const readJson = (url) => JSON.parse(readFileSync(url, 'utf8'));

/** The version that an import from this folder finds. */
export function installedVersion(name) {
  const manifests = ['.', '..'].map((base) => new URL(`${base}/node_modules/${name}/package.json`, FOLDER));
  const found = manifests.find(existsSync);
  return found && readJson(found).version;
}

export const peerPackages = () => Object.keys(readJson(new URL('package.json', FOLDER)).dependencies);

export const molinilloVersion = () => readJson(new URL('../package.json', FOLDER)).version;

export function installPeers() {
  const { packages } = readJson(new URL('package-lock.json', FOLDER));
  const isInstalled = (name) => installedVersion(name) === packages[`node_modules/${name}`].version;
  if (peerPackages().every(isInstalled)) return;
  console.log('Installing the peers');
  execSync('npm ci --ignore-scripts --no-audit --no-fund --loglevel=error', {
    cwd: FOLDER,
    stdio: 'inherit',
  });
}
