import { isMap, isSet } from 'node:util/types';
import { activeStores } from '../../support/detached.js';

// A filter or a policy may leave a note about its viewer for the resolvers to find. A shared execution would miss
// the note, or show it to the whole group. So what can carry one is looked at before and after.

/** Of a longer collection, only the length is looked at. */
const MAX_MEMBERS = 256;

/** The keys and values of some objects, one level deep. */
export type Look = readonly unknown[];

export function lookAt(value: unknown): Look {
  const look: unknown[] = [];
  addFields(look, value);
  return look;
}

export function lookAtStores(): Look {
  const look: unknown[] = [];
  for (const store of activeStores()) {
    look.push(store);
    addFields(look, store);
  }
  return look;
}

export function differ(a: Look, b: Look): boolean {
  return a.length !== b.length || a.some((value, i) => !Object.is(value, b[i]));
}

/** Its `signal` is left alone, since reading that makes one. */
export function lookAtContext(context: object): Look {
  const look: unknown[] = [];
  const fields = context as Record<PropertyKey, unknown>;
  for (const key of Object.keys(context)) if (key !== 'signal') look.push(key, fields[key]);
  for (const key of Object.getOwnPropertySymbols(context)) look.push(key, fields[key]);
  return look;
}

/** Calls no getter. */
function addFields(look: unknown[], value: unknown): void {
  if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value)) return;
  if (Array.isArray(value) && value.length > MAX_MEMBERS) return void look.push(value.length);
  if (isMap(value) || isSet(value)) {
    look.push(value.size);
    if (value.size <= MAX_MEMBERS) for (const entry of value.entries()) look.push(...entry);
  }
  for (const key of Reflect.ownKeys(value)) {
    const field = Object.getOwnPropertyDescriptor(value, key);
    look.push(key, field?.get ?? field?.value);
  }
}
