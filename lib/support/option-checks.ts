import { isRecord } from '../../protocol/request-params.js';

/** Throws unless `value` suits the option called `name`. */
export type Check = (value: unknown, name: string) => void;

export function optionError(name: string, problem: string): TypeError {
  return new TypeError(`Option "${name}" ${problem}.`);
}

export function must(be: string, test: (value: unknown) => boolean): Check {
  return (value, name) => {
    if (!test(value)) throw optionError(name, `must be ${be}`);
  };
}

export const anything: Check = () => {};
export const aBoolean = must('true or false', (value) => typeof value === 'boolean');
export const aString = must('a string', (value) => typeof value === 'string');
export const aFunction = must('a function', (value) => typeof value === 'function');
export const aLimit = must(
  'a positive whole number',
  (value) => value === Infinity || (Number.isInteger(value) && (value as number) > 0),
);

export function oneOf(...values: unknown[]): Check {
  const names = values.map((value) => (typeof value === 'string' ? `"${value}"` : String(value)));
  return must(`one of ${names.join(', ')}`, (value) => values.includes(value));
}

export function listOf(check: Check): Check {
  return (value, name) => {
    if (!Array.isArray(value)) throw optionError(name, 'must be an array');
    value.forEach((item, index) => check(item, `${name}[${index}]`));
  };
}

export function recordOf(check: Check): Check {
  return (value, name) => {
    if (!isRecord(value) || value instanceof Map) throw optionError(name, 'must be a plain object');
    for (const [key, item] of Object.entries(value)) check(item, `${name}.${key}`);
  };
}

/** An object with only these keys. One that is undefined counts as left out. */
export function fields(checks: Record<string, Check>, required: readonly string[] = []): Check {
  return (value, name) => {
    if (!isRecord(value)) throw optionError(name || 'options', 'must be an object');
    const prefix = name && `${name}.`;
    for (const key of Object.keys(value)) {
      if (Object.hasOwn(checks, key)) continue;
      throw optionError(prefix + key, `is unknown; the known ones are ${Object.keys(checks).join(', ')}`);
    }
    for (const [key, check] of Object.entries(checks)) {
      if (value[key] !== undefined) check(value[key], prefix + key);
      else if (required.includes(key)) throw optionError(prefix + key, 'is required');
    }
  };
}

/** One of a few plain values, or else whatever `check` allows. */
export function either(values: readonly unknown[], check: Check): Check {
  return (value, name) => {
    if (!values.includes(value)) check(value, name);
  };
}
