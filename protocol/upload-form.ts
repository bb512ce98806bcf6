// The GraphQL multipart request specification: a form of `operations`, then `map`, then the files.
import { readContentCoding } from './content-coding.js';
import { isRecord } from './request-params.js';
import { WireError } from './wire-error.js';

type Headers = Readonly<Record<string, string | undefined>>;

/** A key of `operations` that waits for a file. */
export interface Place {
  readonly parent: Record<string, unknown>;
  readonly key: string;
}

interface Budget {
  values: number;
}

const FORM = /^\s*multipart\/form-data\s*(;|$)/i;
const PREFLIGHT_HEADERS = ['Apollo-Require-Preflight', 'X-Apollo-Operation-Name', 'GraphQL-Preflight'];
/** A browser adds remembered credentials of other schemes by itself, with no preflight. */
const BEARER = /^\s*bearer\s+\S/i;
const MAX_PATH_LENGTH = 4096;
const MAX_QUOTED_LENGTH = 100;
/** How many values one map may add to `operations`. An index far past a list's end would otherwise fill the heap. */
const MAX_ADDED_VALUES = 1000;
const INDEX = /^(0|[1-9]\d*)$/;
/** A GraphQL name that is not reserved. */
const NAME = /^(?!__)[a-z_]\w*$/i;

export function isForm(contentType: string | undefined): contentType is string {
  return contentType !== undefined && FORM.test(contentType);
}

/** Any site can make a browser post a form with its cookies, but not with a header of that site's choosing. */
export function checkFormHeaders(headers: Headers): void {
  const isPreflighted =
    BEARER.test(headers.authorization ?? '') || PREFLIGHT_HEADERS.some((name) => headers[name.toLowerCase()]);
  if (!isPreflighted) {
    throw new WireError(
      `An upload needs a header that forces a preflight: ${PREFLIGHT_HEADERS.join(', ')}, or Authorization with a Bearer token. ` +
        'Add "GraphQL-Preflight: 1" to the headers that the client sends.',
    );
  }
  try {
    readContentCoding(headers['content-encoding'], []);
  } catch {
    throw new WireError('An upload cannot have a Content-Encoding.', 415);
  }
}

/** Where each file belongs, by the name of its field. */
export function readMap(map: unknown, operations: unknown): Map<string, Place[]> {
  if (!isRecord(map)) throw new WireError('The "map" field must be a JSON object.');
  const taken = new Map<string, string>();
  const places = new Map<string, Place[]>();
  const budget = { values: MAX_ADDED_VALUES };
  for (const [name, paths] of Object.entries(map)) {
    if (!Array.isArray(paths) || !paths.every((path) => typeof path === 'string'))
      throw new WireError(`In "map", ${quote(name)} must be a list of paths, such as ["variables.file"].`);
    const placeOf = (path: string): Place => {
      if ((taken.get(path) ?? name) !== name)
        throw new WireError(`In "map", two files have the path ${quote(path)}.`);
      taken.set(path, name);
      return findPlace(operations, path, budget);
    };
    places.set(name, paths.map(placeOf));
  }
  return places;
}

/** Adds what `operations` lacks on the way, since some clients, such as Altair, leave a file's variable out. */
function findPlace(operations: unknown, path: string, budget: Budget): Place {
  const keys = path.length > MAX_PATH_LENGTH ? [] : path.split('.');
  const start = Array.isArray(operations) ? 1 : 0;
  if (keys[start] !== 'variables' || keys.length < start + 2) {
    const example = start === 0 ? 'variables.file' : '0.variables.file';
    throw new WireError(`In "map", the path ${quote(path)} must name a variable, as "${example}" does.`);
  }
  let parent = {} as Place['parent'];
  let value = operations;
  for (const [depth, key] of keys.entries()) {
    if (typeof value !== 'object' || value === null) throw leadsToNothing(path);
    parent = value as Place['parent'];
    // Neither `__proto__` nor an array's `length` is enumerable.
    const isPresent = Object.prototype.propertyIsEnumerable.call(parent, key);
    if (!isPresent && (depth < start || !addKey(parent, key, budget))) throw leadsToNothing(path);
    if (!isPresent || (depth === start && parent[key] === null)) parent[key] = containerFor(keys[depth + 1]);
    value = parent[key];
  }
  return { parent, key: keys[keys.length - 1] };
}

/** Puts null under the key, and in the items of a list before it. Returns false if the key cannot be added. */
function addKey(parent: Place['parent'], key: string, budget: Budget): boolean {
  const isList = Array.isArray(parent);
  if (isList ? !INDEX.test(key) : !NAME.test(key) || key in parent) return false;
  budget.values -= isList ? Number(key) + 1 - parent.length : 1;
  if (budget.values < 0) return false;
  while (isList && parent.length < Number(key)) parent.push(null);
  parent[key] = null;
  return true;
}

/** The empty value that can hold `key`, or null at the end of a path. */
function containerFor(key: string | undefined): object | null {
  if (key === undefined) return null;
  return INDEX.test(key) ? [] : {};
}

function leadsToNothing(path: string): WireError {
  return new WireError(`In "map", the path ${quote(path)} leads to nothing in "operations". Put null there.`);
}

/** Browsers and curl write a quotation mark in a name so. */
export function readFileName(written: string): string {
  return written.replaceAll('%22', '"');
}

/** A client's name for something, fit for a message. */
export function quote(name: string): string {
  return JSON.stringify(name.slice(0, MAX_QUOTED_LENGTH));
}
