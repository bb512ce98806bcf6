export { MolinilloDriver } from './driver.js';
export type { MolinilloDriverConfig, NestContext } from './options.js';
