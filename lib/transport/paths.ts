import type { RequestHead } from '../engine/port.js';

export function urlOf({ path, search }: RequestHead): string {
  return search === '' ? path : `${path}?${search}`;
}
