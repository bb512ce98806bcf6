import type { GraphQLFormattedError } from 'graphql';
import type { BaseContext, Properties, RequestHeaders, SocketSession } from '../api/context.js';
import { VIEWER, type Viewer } from '../auth/authorizer.js';
import type { User } from '../auth/user.js';
import type { Execution } from '../execution/execution.js';
import type { Settings } from '../settings.js';
import type { Cancellation } from '../support/cancellation.js';
import type { AsyncContext } from '../support/detached.js';
import { andThen, type MaybePromise } from '../support/maybe-promise.js';
import { adoptInstance, isInstance } from './context-instance.js';

/** The socket or HTTP request that operations come from. */
export interface Caller {
  readonly user: User | null;
  readonly headers: RequestHeaders;
  readonly session: SocketSession | undefined;
  readonly inheritedProperties: Properties | undefined;
  /** Its user has passed `requireAuthorization` already. */
  readonly vetted?: boolean;
  /** What its operations start in. Without one they start clean. */
  readonly asyncContext?: AsyncContext | undefined;
  /** How many admissions in a row, each changing the user, have led to the present one. */
  readonly userRound?: number;
}

/** Whom a context is for. */
interface Subject {
  readonly user: User | null;
  readonly properties: Properties;
  readonly services: unknown;
}

type Context = BaseContext & { readonly [VIEWER]: Scope };

const VIEWER_KEYS = ['user', 'properties', 'headers', 'session'] as const;
const BUILT_IN_KEYS = [...VIEWER_KEYS, 'services', VIEWER] as const;

/** One context and what it was made from: for a query, a mutation, a subscribe step or one event. */
export class Scope implements Viewer {
  readonly user: User | null;
  rootAllowed: boolean | undefined;
  rootArgs: object | undefined;
  /** A method of the instance that `context` returned has run, and may have changed what no look can see. */
  usedInstance = false;
  execution: Execution | undefined;
  /** Those of its result, as the client is to see them. */
  errors: readonly GraphQLFormattedError[] | undefined;
  abandoned = false;
  /** `aroundExecution` has been called for it. */
  wrapped = false;
  #base: Context | undefined;
  #context: MaybePromise<BaseContext> | undefined;

  /** `onRead` is for an execution that others mean to share: it hears of each look at the viewer. */
  constructor(
    private readonly settings: Pick<Settings, 'context' | 'aroundExecution'>,
    private readonly caller: Caller,
    readonly subject: Subject,
    readonly cancellation: Cancellation,
    private readonly onRead?: (what: string) => void,
  ) {
    this.user = subject.user;
  }

  /** No code of the application's has a part in its context. */
  get isPlain(): boolean {
    return this.settings.context === undefined && this.settings.aroundExecution === undefined;
  }

  /** Made on the first call. Throws or rejects as the `context` option does. */
  context(): MaybePromise<BaseContext> {
    return (this.#context ??= this.#extend(this.base()));
  }

  /** The context before the `context` option has added to it. */
  base(): Context {
    return (this.#base ??= this.onRead ? this.#watchedBase() : this.#plainBase());
  }

  noteRead(what: string): void {
    this.onRead?.(what);
  }

  /** Aborts the signal, and starts no further resolver. */
  abandon(reason?: unknown): void {
    this.abandoned = true;
    this.execution?.abandon();
    this.cancellation.cancel(reason);
  }

  /** What a built-in key of the context must be. */
  builtIn(key: (typeof BUILT_IN_KEYS)[number] | 'signal'): unknown {
    switch (key) {
      case 'user':
        return this.user;
      case 'properties':
      case 'services':
        return this.subject[key];
      case 'headers':
      case 'session':
        return this.caller[key];
      case 'signal':
        return this.cancellation.signal;
      case VIEWER:
        return this;
    }
  }

  #plainBase(): Context {
    const { subject, caller } = this;
    const base = blankContext();
    base.user = this.user;
    base.properties = subject.properties;
    base.services = subject.services;
    base.headers = caller.headers;
    base.session = caller.session;
    base[VIEWER] = this;
    return base as unknown as Context;
  }

  /** The accessors are its own and enumerable, so that a spread or a clone of the context counts as a look too. */
  #watchedBase(): Context {
    return Object.defineProperties(
      { services: this.subject.services, [VIEWER]: this },
      WATCHED,
    ) as unknown as Context;
  }

  #extend(base: Context): MaybePromise<BaseContext> {
    const { context } = this.settings;
    if (context === undefined) return base;
    return andThen(context(base), (extra) => {
      if (extra != null && typeof extra !== 'object') throw new TypeError('"context" must return an object.');
      if (extra != null && isInstance(extra)) adoptInstance(base, extra, () => (this.usedInstance = true));
      else if (extra !== base) Object.assign(base, extra);
      // Where they are accessors, the setters have checked already, and reading them would count as a look.
      for (const key of this.onRead ? (['services', VIEWER] as const) : BUILT_IN_KEYS) {
        if (base[key] !== this.builtIn(key)) throw builtInKeyError(key);
      }
      return (this.#context = base);
    });
  }
}

function accessor(key: (typeof VIEWER_KEYS)[number] | 'signal'): PropertyDescriptor {
  function get(this: Context): unknown {
    if (key !== 'signal') this[VIEWER].noteRead(`context.${key}`);
    return this[VIEWER].builtIn(key);
  }
  function set(this: Context, value: unknown): void {
    if (value !== get.call(this)) throw builtInKeyError(key);
  }
  return { get, set, enumerable: true };
}

const SIGNAL = accessor('signal');
const WATCHED = Object.fromEntries([...VIEWER_KEYS, 'signal' as const].map((key) => [key, accessor(key)]));

type Blank = Record<(typeof BUILT_IN_KEYS)[number], unknown>;
const BLANKS_PER_BATCH = 128;
const blanks: Blank[] = [];

/** Defining `signal` enters V8's runtime, which is cheaper in a loop than once between system calls. */
function blankContext(): Blank {
  if (blanks.length === 0) {
    for (let i = 0; i < BLANKS_PER_BATCH; i++) {
      const blank = {
        user: null,
        properties: null,
        services: null,
        headers: null,
        session: null,
        [VIEWER]: null,
      };
      blanks.push(Object.defineProperty(blank, 'signal', SIGNAL));
    }
  }
  return blanks.pop()!;
}

function builtInKeyError(key: string | symbol): TypeError {
  return new TypeError(
    `"context" must not change the built-in key "${String(key)}". Set the user with the "authenticate" option ` +
      'or with "setUser" in an interceptor, so that resolvers and @authorize see the same one.',
  );
}
