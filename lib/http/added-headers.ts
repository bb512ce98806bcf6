import { validateHeaderName, validateHeaderValue } from 'node:http';
import type { HeaderList } from '../engine/port.js';

/** These decide where a response ends and how it is read, so they are the server's. */
const FRAMING_HEADERS = new Set([
  'connection',
  'content-encoding',
  'content-length',
  'content-type',
  'transfer-encoding',
]);

/** The response headers that the application has set. */
export class AddedHeaders {
  #list: HeaderList = [];

  set(name: string, value: string | readonly string[]): void {
    const values: readonly string[] = Array.isArray(value) ? value : [value];
    validateHeaderName(name);
    for (const each of values) validateHeaderValue(name, each);
    const key = name.toLowerCase();
    if (FRAMING_HEADERS.has(key)) throw new TypeError(`The header "${name}" is the server's to set.`);
    const kept =
      key === 'set-cookie' ? this.#list : this.#list.filter(([other]) => other.toLowerCase() !== key);
    this.#list = [...kept, ...values.map((each) => [name, String(each)] as const)];
  }

  /** Merges the added headers with the server's. An added header replaces one of the same name, except `Vary`. */
  over(ours: HeaderList): HeaderList {
    const added = this.#list;
    if (added.length === 0) return ours;
    const isAdded = (name: string): boolean =>
      added.some(([other]) => other.toLowerCase() === name.toLowerCase());
    return [...ours.filter(([name]) => name === 'Vary' || !isAdded(name)), ...added];
  }
}
