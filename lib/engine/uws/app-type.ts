/* eslint-disable @typescript-eslint/ban-ts-comment -- only a comment of this form is kept in the declarations */

/** @ts-ignore The package is optional. Where it is not installed, this is `any`. */
export type UwsApp = import('uWebSockets.js').TemplatedApp;
