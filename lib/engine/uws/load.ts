import { requireOptional } from '../../support/installation.js';
import type { Logger } from '../../support/logger.js';
import type { Uws, UwsRouter } from './binding.js';

const MAX_HEADER_BYTES = 32 * 1024;

/** Loads the native binary, or says why it does not load here. */
export function loadUws(): Uws {
  // The binary reads this once, as it loads. Its own default of 4 KB is too small for cookies and tokens.
  process.env.UWS_HTTP_MAX_HEADERS_SIZE ??= String(MAX_HEADER_BYTES);
  try {
    return requireOptional('uWebSockets.js') as Uws;
  } catch (cause) {
    if (isMissing(cause))
      throw new Error('uWebSockets.js, which is an optional dependency, is not installed.', { cause });
    throw new Error(
      `uWebSockets.js does not load on Node.js ${process.versions.node} (${describePlatform()}). It ships binaries ` +
        'for Node.js 20 (glibc 2.27 or later) and for 22, 24 and 25 (glibc 2.38 or later), and none for musl, ' +
        'as on Alpine. The node:24-trixie image works; Node.js 26 needs the official build of uWebSockets.js.',
      { cause },
    );
  }
}

/** The repack's binary for Node.js 20 turns away some valid requests, before any code of ours sees them. */
export function warnOfOldBuild(app: UwsRouter, logger: Logger): void {
  if (process.env.NODE_ENV !== 'production' || 'getDescriptor' in app) return;
  logger.warn(
    { node: process.versions.node },
    'This build of uWebSockets.js answers 505 to a request line that arrives in two packets, and nothing to a header ' +
      'name with "_" or ".". Use Node.js 22 or later with glibc 2.38, or set the option "engine" to "node".',
  );
}

/** A binary that is missing for this platform is reported by the package, in words of its own. */
function isMissing(error: unknown): boolean {
  return (error as NodeJS.ErrnoException).code === 'MODULE_NOT_FOUND';
}

function describePlatform(): string {
  const platform = `${process.platform} ${process.arch}`;
  if (process.platform !== 'linux') return platform;
  const { header } = process.report.getReport() as { header: { glibcVersionRuntime?: string } };
  return `${platform}, ${header.glibcVersionRuntime ? `glibc ${header.glibcVersionRuntime}` : 'musl'}`;
}
