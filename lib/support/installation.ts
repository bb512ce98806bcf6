// The only file that asks where the package is, which a CommonJS build or a bundle answers in its own way.
import { createRequire } from 'node:module';

/** Loads a package that may not be installed, out of a bundler's sight. */
export function requireOptional(name: string): unknown {
  return createRequire(import.meta.url)(name);
}

/** A file that the build puts into dist/. The source finds it there too. */
export function builtFile(path: string): URL {
  const { url } = import.meta;
  return new URL((url.endsWith('.ts') ? '../../dist/' : '../../') + path, url);
}
