// This file is CommonJS, for a `require` that is lazy and synchronous. A bundler follows it, and may find nothing.
export = function requirePg(): unknown {
  try {
    // eslint-disable-next-line @typescript-eslint/no-require-imports
    return require('pg');
  } catch {
    return undefined;
  }
};
