import { ArgumentLimitError } from '../../support/error-codes.js';
import { checkKey } from '../../support/keys.js';

// Every node judges a change by these two limits, so they are part of version 1 of the messages.
const MAX_STATE_BYTES = 4096;
export const MAX_MEMBERS = 10_000;

/** Somebody who is present in a topic. It is frozen, and so is its state. */
export interface Member<State = MemberState> {
  readonly key: string;
  readonly state: State;
  /** The key's subscriptions on all nodes. It is 0 while the member is within its `grace`. */
  readonly count: number;
  /** When it joined, in milliseconds since 1970, by the clock of the node that it joined on. */
  readonly since: number;
}

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- an untyped state holds any JSON
export type MemberState = Record<string, any>;

export function checkMemberKey(key: unknown): asserts key is string {
  checkKey(key);
  // A broker that writes UTF-8 would deliver another key.
  if (!key.isWellFormed()) throw new TypeError('A key must not hold a lone surrogate.');
}

/** Gives the state as text. Throws unless it is a JSON object that fits. A property that is undefined is left out. */
export function writeState(state: unknown): string {
  if (!isPlainObject(state))
    throw new TypeError(`A member's state must be a plain object, not ${nameOf(state)}.`);
  checkJson(state);
  const text = JSON.stringify(state);
  if (!fits(text)) throw stateTooLarge();
  return text;
}

/** Merges one level deep. Undefined if the result would be too large. */
export function mergeState(state: string, patch: string): string | undefined {
  const merged = JSON.stringify({ ...JSON.parse(state), ...JSON.parse(patch) });
  return fits(merged) ? merged : undefined;
}

/** The properties of `next` that `previous` lacks or has otherwise, as text. Undefined if there are none. */
export function changedState(previous: string, next: string): string | undefined {
  const before = new Map(Object.entries(JSON.parse(previous) as object));
  const changed = Object.entries(JSON.parse(next) as object).filter(
    ([name, value]) => JSON.stringify(value) !== JSON.stringify(before.get(name)),
  );
  return changed.length > 0 ? JSON.stringify(Object.fromEntries(changed)) : undefined;
}

export function readState(state: string): MemberState {
  const parsed = JSON.parse(state) as MemberState;
  const open: object[] = [parsed];
  for (const object of open) {
    Object.freeze(object);
    for (const value of Object.values(object)) if (typeof value === 'object' && value) open.push(value);
  }
  return parsed;
}

export function stateTooLarge(): Error {
  return new ArgumentLimitError(`A member's state may have at most ${MAX_STATE_BYTES} bytes as JSON.`);
}

export function topicFull(): Error {
  return new ArgumentLimitError(`A topic may have at most ${MAX_MEMBERS} members.`);
}

function fits(state: string): boolean {
  return Buffer.byteLength(state) <= MAX_STATE_BYTES;
}

/** `JSON.stringify` would drop or change what is not JSON, and say nothing. */
function checkJson(state: object): void {
  const ancestors = new Set<object>();
  let leastBytes = 0;
  const check = (value: unknown, path: string): void => {
    const isContainer = Array.isArray(value) || isPlainObject(value);
    leastBytes += isContainer ? 2 : 1;
    if (leastBytes > MAX_STATE_BYTES) throw stateTooLarge();
    if (value === null || typeof value === 'string' || typeof value === 'boolean') return;
    if (Number.isFinite(value)) return;
    if (!isContainer) throw new TypeError(`A member's state must be JSON, but ${path} is ${nameOf(value)}.`);
    if (ancestors.has(value)) throw new TypeError(`A member's state must be JSON, but ${path} is circular.`);
    ancestors.add(value);
    if (Array.isArray(value)) for (let i = 0; i < value.length; i++) check(value[i], `${path}[${i}]`);
    else
      for (const [name, item] of Object.entries(value))
        if (item !== undefined) check(item, `${path}.${name}`);
    ancestors.delete(value);
  };
  check(state, 'state');
}

/** A test runner may make objects in another realm, which has an `Object.prototype` of its own. */
function isPlainObject(value: unknown): value is object {
  if (typeof value !== 'object' || value === null) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

function nameOf(value: unknown): string {
  if (value == null || typeof value === 'number') return String(value);
  return typeof value === 'object' ? `an instance of ${value.constructor?.name}` : `a ${typeof value}`;
}
