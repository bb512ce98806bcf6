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

const FORM = /^\s*multipart\/form-data\s*(;|$)/i;
const PREFLIGHT_HEADERS = ['Apollo-Require-Preflight', 'X-Apollo-Operation-Name', 'GraphQL-Preflight'];
/** A browser adds remembered credentials of other schemes by itself, with no preflight. */
const BEARER = /^\s*bearer\s+\S/i;
const MAX_PATH_LENGTH = 4096;
const MAX_QUOTED_LENGTH = 100;

export function isForm(contentType: string | undefined): contentType is string {
  return contentType !== undefined && FORM.test(contentType);
}

/** Any site can make a browser post a form with its cookies, but not with a header of that site's choosing. */
export function checkFormHeaders(headers: Headers): void {
  const isPreflighted =
    BEARER.test(headers.authorization ?? '') || PREFLIGHT_HEADERS.some((name) => headers[name.toLowerCase()]);
  if (!isPreflighted) {
    throw new WireError(
      `An upload needs a header that forces a preflight: ${PREFLIGHT_HEADERS.join(', ')}, or Authorization with a Bearer token.`,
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
  for (const [name, paths] of Object.entries(map)) {
    if (!Array.isArray(paths) || !paths.every((path) => typeof path === 'string'))
      throw new WireError(`In "map", ${quote(name)} must be a list of paths, such as ["variables.file"].`);
    const placeOf = (path: string): Place => {
      if ((taken.get(path) ?? name) !== name)
        throw new WireError(`In "map", two files have the path ${quote(path)}.`);
      taken.set(path, name);
      return findPlace(operations, path);
    };
    places.set(name, paths.map(placeOf));
  }
  return places;
}

function findPlace(operations: unknown, path: string): Place {
  const keys = path.length > MAX_PATH_LENGTH ? [] : path.split('.');
  const start = Array.isArray(operations) ? 1 : 0;
  if (keys[start] !== 'variables' || keys.length < start + 2) {
    const example = start === 0 ? 'variables.file' : '0.variables.file';
    throw new WireError(`In "map", the path ${quote(path)} must name a variable, as "${example}" does.`);
  }
  let parent = {} as Place['parent'];
  let value = operations;
  for (const key of keys) {
    // Neither `__proto__` nor an array's `length` is among these.
    if (typeof value !== 'object' || !value || !Object.prototype.propertyIsEnumerable.call(value, key))
      throw new WireError(
        `In "map", the path ${quote(path)} leads to nothing in "operations". Put null there.`,
      );
    parent = value as Place['parent'];
    value = parent[key];
  }
  return { parent, key: keys.at(-1)! };
}

/** Browsers and curl write a quotation mark in a name so. */
export function readFileName(written: string): string {
  return written.replaceAll('%22', '"');
}

/** A client's name for something, fit for a message. */
export function quote(name: string): string {
  return JSON.stringify(name.slice(0, MAX_QUOTED_LENGTH));
}
