export { MolinilloDriver } from './driver.js';
export { MolinilloFederationDriver } from './federation-driver.js';
export type { NestContext } from './context.js';
export type { MolinilloDriverConfig } from './options.js';
