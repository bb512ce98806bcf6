// The only file that asks where the package is, which a CommonJS build or a bundle answers in its own way.
import { createRequire } from 'node:module';
import { pathToFileURL } from 'node:url';

/** This file's path in the source, and in each build. */
const IN_PACKAGE = /(dist\/(cjs\/)?)?lib\/support\/installation\.[jt]s$/;

/** The URL of this file, or of the bundle that holds it. CommonJS has an empty `import.meta`. */
function ownUrl(): string {
  return (import.meta.url as string | undefined) ?? pathToFileURL(__filename).href;
}

/** Loads a package that may not be installed, out of a bundler's sight. */
export function requireOptional(name: string): unknown {
  return createRequire(ownUrl())(name);
}

/** After a failure, a bundler's `require` gives what the package had exported by then, so it is not asked again. */
const unusableInBundle = new Set<string>();

/**
 * Loads a package through `requireBundled`, whose `require` a bundler can see. In a bundle that is an ES module, that
 * copy may have no `require` for Node.js's own modules, so the installed package is tried next.
 */
export function requireLazily(name: string, requireBundled: () => unknown): unknown {
  const bundled = unusableInBundle.has(name) ? undefined : requireBundled();
  if (bundled !== undefined) return bundled;
  unusableInBundle.add(name);
  return requireOptional(name);
}

/** A file that the build puts into dist/. The source finds it there too, and a bundle beside itself. */
export function builtFile(path: string): URL {
  return new URL(path, ownUrl().replace(IN_PACKAGE, 'dist/'));
}
