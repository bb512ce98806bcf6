import { isMap, isProxy, isSet } from 'node:util/types';
import { activeStores } from '../../support/detached.js';
import { keysOf } from '../subscribe-state.js';

// A filter or a policy may leave a note about its viewer for the resolvers to find. A shared execution would miss
// the note, or show it to the whole group. So each object that could carry a note is compared before and after.

/** Of a longer collection, only the length is compared. */
const MAX_MEMBERS = 256;

/** The keys and values of some objects, one level deep. */
export type Fingerprint = readonly unknown[];

export function fingerprintOf(value: unknown): Fingerprint {
  const fingerprint: unknown[] = [];
  addFields(fingerprint, value);
  return fingerprint;
}

/** One object as it was. Each member of a group asks about it, so plain data is compared with no new fingerprint. */
export class WatchedObject {
  readonly #fingerprint: Fingerprint;
  readonly #isPlainData: boolean;

  constructor(private readonly value: unknown) {
    this.#fingerprint = fingerprintOf(value);
    this.#isPlainData = isPlainData(value, this.#fingerprint);
  }

  get hasChanged(): boolean {
    const before = this.#fingerprint;
    if (!this.#isPlainData) return differ(before, fingerprintOf(this.value));
    const fields = this.value as Record<string, unknown>;
    const names = Object.getOwnPropertyNames(fields);
    if (2 * names.length !== before.length || Object.getOwnPropertySymbols(fields).length > 0) return true;
    return names.some((name, i) => name !== before[2 * i] || !Object.is(fields[name], before[2 * i + 1]));
  }
}

/** Covers the store of every `AsyncLocalStorage` that has one here. */
export function fingerprintOfStores(): Fingerprint {
  const fingerprint: unknown[] = [];
  for (const store of activeStores()) {
    fingerprint.push(store);
    addFields(fingerprint, store);
  }
  return fingerprint;
}

export function fingerprintOfContext(context: object): Fingerprint {
  const fingerprint: unknown[] = [];
  for (const key of keysOf(context)) fingerprint.push(key, (context as Record<PropertyKey, unknown>)[key]);
  return fingerprint;
}

export function differ(a: Fingerprint, b: Fingerprint): boolean {
  return a.length !== b.length || a.some((value, i) => !Object.is(value, b[i]));
}

/** Whether the fingerprint is of names and values alone, so that reading those again runs no code. */
function isPlainData(value: unknown, fingerprint: Fingerprint): boolean {
  if (typeof value !== 'object' || value === null || isProxy(value) || Symbol.iterator in value) return false;
  return fingerprint.every((part) => typeof part !== 'symbol' && typeof part !== 'function');
}

/** Calls no getter. */
function addFields(fingerprint: unknown[], value: unknown): void {
  if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value)) return;
  if (Array.isArray(value) && value.length > MAX_MEMBERS) {
    fingerprint.push(value.length);
    return;
  }
  if (isMap(value) || isSet(value)) {
    fingerprint.push(value.size);
    if (value.size <= MAX_MEMBERS) for (const entry of value.entries()) fingerprint.push(...entry);
  }
  for (const key of Reflect.ownKeys(value)) {
    const field = Object.getOwnPropertyDescriptor(value, key);
    fingerprint.push(key, field?.get ?? field?.value);
  }
}
