// This file is CommonJS, for a `require` that is lazy and synchronous. A bundler follows it, and may find nothing.
export = function requireTransformExecutor(): unknown {
  try {
    // eslint-disable-next-line @typescript-eslint/no-require-imports
    return require('class-transformer/cjs/TransformOperationExecutor.js').TransformOperationExecutor;
  } catch {
    return undefined;
  }
};
