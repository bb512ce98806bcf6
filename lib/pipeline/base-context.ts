import type { BaseContext } from '../api/context.js';
import { VIEWER } from '../auth/authorizer.js';
import { Pool } from '../support/pool.js';

/** A look at any of these makes a result its viewer's alone. */
const VIEWER_KEYS = ['user', 'properties', 'headers', 'session', 'http'] as const;
/** The `context` option may give these values of its own. For `user`, that depends on the server. */
export const REPLACEABLE_KEYS = [...VIEWER_KEYS, 'services'] as const;

export type BuiltInKey = (typeof REPLACEABLE_KEYS)[number] | 'signal';

/** What the built-in keys of a context come from. */
export interface ContextSource {
  builtIn(key: BuiltInKey): unknown;
  noteRead(what: string): void;
}

export type Base = BaseContext & { readonly [VIEWER]: ContextSource };

function accessor(key: BuiltInKey): PropertyDescriptor {
  function get(this: Base): unknown {
    if (key !== 'signal') this[VIEWER].noteRead(`context.${key}`);
    return this[VIEWER].builtIn(key);
  }
  function set(this: Base, value: unknown): void {
    if (key !== 'signal')
      Object.defineProperty(this, key, { value, writable: true, enumerable: true, configurable: true });
    else if (value !== get.call(this)) throw builtInKeyError(key);
  }
  // A logger or a clone that walks the context should not come upon the response.
  return { get, set, enumerable: key !== 'http', configurable: key !== 'signal' };
}

const SIGNAL = accessor('signal');
const HTTP = accessor('http');
const WATCHED = Object.fromEntries([...VIEWER_KEYS, 'signal' as const].map((key) => [key, accessor(key)]));

/** The accessors are its own and enumerable, so that a spread or a clone of the context counts as a look too. */
export function watchedBase(source: ContextSource): Base {
  return Object.defineProperties({ services: source.builtIn('services'), [VIEWER]: source }, WATCHED) as Base;
}

/** Gives a shared execution's context a value that belongs to its leader, so that reading it counts as reading the viewer. */
export function watchKey(base: Base, key: PropertyKey, initial: unknown): void {
  let value = initial;
  Object.defineProperty(base, key, {
    get() {
      base[VIEWER].noteRead(`context.${String(key)}`);
      return value;
    },
    set(next: unknown) {
      value = next;
    },
    enumerable: true,
    configurable: true,
  });
}

type Blank = Record<Exclude<BuiltInKey, 'signal' | 'http'> | typeof VIEWER, unknown>;

function socketBlank(): Blank {
  const blank = {
    user: null,
    properties: null,
    services: null,
    headers: null,
    session: null,
    [VIEWER]: null,
  };
  return Object.defineProperty(blank, 'signal', SIGNAL);
}

// Defining an accessor enters V8's runtime, which is cheaper in a loop than once between system calls.
const socketBlanks = new Pool(socketBlank);
const httpBlanks = new Pool(() => Object.defineProperty(socketBlank(), 'http', HTTP));

export function blankBase(hasHttp: boolean): Blank {
  return (hasHttp ? httpBlanks : socketBlanks).take();
}

export function builtInKeyError(key: string | symbol): TypeError {
  return new TypeError(
    `"context" must not change the built-in key "${String(key)}". Set the user with the "authenticate" option ` +
      'or with "setUser" in an interceptor, so that resolvers and @authorize see the same one.',
  );
}
