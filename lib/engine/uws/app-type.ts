/* eslint-disable @typescript-eslint/ban-ts-comment -- only a comment of this form is kept in the declarations */
import type { UwsRouter } from './binding.js';

/** @ts-ignore The package is optional. Where it is not installed, this is `any`. */
type InstalledApp = import('uWebSockets.js').TemplatedApp;

export type UwsApp = [unknown] extends [InstalledApp] ? UwsRouter : InstalledApp;
