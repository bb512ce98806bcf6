import type { RequestHead } from '../engine/port.js';

export function urlOf({ path, search }: RequestHead): string {
  return search === '' ? path : `${path}?${search}`;
}

/** A path without and with a slash at its end. */
export function spellingsOf(path: string): string[] {
  const bare = path.replace(/\/$/, '');
  return bare === '' ? ['/'] : [bare, `${bare}/`];
}
