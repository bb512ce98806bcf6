// This file is CommonJS, for a `require` that is lazy and synchronous, and that a bundler follows.
export = function requireWs(): unknown {
  try {
    // eslint-disable-next-line @typescript-eslint/no-require-imports
    return require('ws');
  } catch {
    return undefined;
  }
};
