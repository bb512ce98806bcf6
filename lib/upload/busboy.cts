// This file is CommonJS, for a `require` that is lazy and synchronous. A bundler follows it, and may find nothing.
export = function requireBusboy(): unknown {
  try {
    // eslint-disable-next-line @typescript-eslint/no-require-imports
    return require('@fastify/busboy');
  } catch {
    return undefined;
  }
};
