import type { GraphQLFormattedError } from 'graphql';
import type { BaseContext, HttpContext, Properties, RequestHeaders, SocketSession } from '../api/context.js';
import type { OperationSpan } from '../api/tracing.js';
import { type UserFollower, VIEWER, type Viewer } from '../auth/authorizer.js';
import type { User } from '../auth/user.js';
import type { Pacer } from '../execution/draft.js';
import type { Execution } from '../execution/execution.js';
import type { LaterPayloads } from '../execution/incremental/later-payloads.js';
import type { HolesToFill, HoleWriter } from '../execution/holes.js';
import type { KeyRecorder } from '../execution/key-recorder.js';
import type { Settings } from '../settings.js';
import type { Cancellation } from '../support/cancellation.js';
import type { AsyncContext } from '../support/detached.js';
import { andThen, type MaybePromise } from '../support/maybe-promise.js';
import {
  type Base,
  blankBase,
  type BuiltInKey,
  builtInKeyError,
  type ContextSource,
  REPLACEABLE_KEYS,
  watchedBase,
  watchKey,
} from './base-context.js';
import { adoptInstance, isInstance } from './context-instance.js';
import type { ErrorFormatter, ErrorSetting, HttpAdvice } from './errors.js';
import type { OwnWrites } from './own-writes.js';

/** The socket or HTTP request that operations come from. */
export interface Caller {
  readonly user: User | null;
  readonly headers: RequestHeaders;
  readonly session: SocketSession | undefined;
  /** Undefined on a socket. */
  readonly context?: HttpContext;
  readonly inheritedProperties: Properties | undefined;
  /** Set if it is a form, whose files are not stored until they are asked for. */
  readonly upload?: { receiveFiles(): Promise<void> } | undefined;
  /** Its user has passed `requireAuthorization` already. */
  readonly vetted?: boolean;
  /** Its operations are the items of a batch. */
  readonly isBatch?: boolean;
  /** Hands over the span that was started for its one operation before the token was checked. */
  takeOperationSpan?(): OperationSpan | undefined;
  /** What its operations start in. Without one they start clean. */
  readonly asyncContext?: AsyncContext | undefined;
  /** How many admissions in a row, each changing the user, have led to the present one. */
  readonly userRound?: number;
  /** Set for a socket on a server with `live`. */
  readonly ownWrites?: OwnWrites | undefined;
}

export interface KeySink {
  /** Throws for a wrong key. */
  dependOn(keys: readonly unknown[]): void;
}

/** Whom a context is for. */
interface Subject {
  readonly user: User | null;
  readonly properties: Properties;
  readonly services: unknown;
  /** One object for all of an operation's scopes. A socket's own scope has neither this nor `isCurrent`. */
  readonly params?: object | undefined;
  readonly isCurrent?: boolean | undefined;
}

export interface ScopeOptions extends Pick<Settings, 'context' | 'aroundExecution' | 'live'> {
  /** Nothing on this server goes by the user, so `context` may give resolvers one of its own. */
  readonly userIsFree?: boolean;
  /** Left out for a socket's own scope, which no plugin sees. */
  readonly formatter?: ErrorFormatter;
}

const USES_WORTH_A_SIGNAL = 8;

/** One context and what it was made from: for a query, a mutation, a subscribe step or one event. */
export class Scope implements Viewer, ContextSource, ErrorSetting {
  readonly user: User | null;
  rootVerdicts: Viewer['rootVerdicts'];
  isAdmitted = false;
  /** A shared execution has read its leader's viewer. */
  hasReadViewer = false;
  /** Takes the keys of `dependsOn` while a subscription is being admitted. */
  admissionKeys: KeySink | undefined;
  /** Takes the keys of a live execution. */
  recorder: KeyRecorder | undefined;
  follower: UserFollower | undefined;
  /** A method of the instance that `context` returned has run, and may have changed what no look can see. */
  usedInstance = false;
  /** What the `subscribe` resolver put on its context, for the context of each event. */
  inherited: Readonly<Record<PropertyKey, unknown>> | undefined;
  /** Set for a subscription's execution, which gives way to other clients after each promise. */
  pacer: Pacer | undefined;
  /** Set for a shared execution that leaves its `@perViewer` fields open, and for a member's that fills them. */
  holeWriter: HoleWriter | undefined;
  holesToFill: HolesToFill | undefined;
  execution: Execution | undefined;
  hadUnexpectedError = false;
  /** Set if its first result has left parts for later. */
  later: LaterPayloads | undefined;
  /** Those of its result, as the client is to see them. */
  errors: readonly GraphQLFormattedError[] | undefined;
  advice: HttpAdvice[] | undefined;
  /** The HTTP status that fits a plugin's result with no data. */
  status: number | undefined;
  abandoned = false;
  onAbandon: (() => void) | undefined;
  /** `aroundExecution` has been called for it. */
  wrapped = false;
  #base: Base | undefined;
  #context: MaybePromise<BaseContext> | undefined;

  /** `onRead` is for an execution that others mean to share: it hears of each look at the viewer. */
  constructor(
    private readonly settings: ScopeOptions,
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

  get isShared(): boolean {
    return this.onRead !== undefined;
  }

  get formatter(): ErrorFormatter {
    return this.settings.formatter as ErrorFormatter;
  }

  get madeContext(): BaseContext | undefined {
    return this.#context === this.#base ? this.#base : undefined;
  }

  /** Made on the first call. Throws or rejects as the `context` option does. */
  context(): MaybePromise<BaseContext> {
    return (this.#context ??= this.#extend(this.base()));
  }

  /** The context before the `context` option has added to it. */
  base(): Base {
    if (this.#base) return this.#base;
    this.#base = this.onRead ? watchedBase(this) : this.#plainBase();
    if (this.settings.live)
      Object.assign(this.#base, { dependsOn: (...keys: unknown[]) => this.#dependOn(keys) });
    return this.#base;
  }

  /** A scope with a context of its own, for the later parts of an operation whose user has changed. */
  withUser(user: User | null): Scope {
    const { subject } = this;
    const changed = {
      user,
      properties: subject.properties,
      services: subject.services,
      params: subject.params,
      get isCurrent() {
        return subject.isCurrent;
      },
    };
    const scope = new Scope(this.settings, this.caller, changed, this.cancellation);
    scope.follower = this.follower;
    return scope;
  }

  noteRead(what: string): void {
    if (this.onRead === undefined) return;
    this.hasReadViewer = true;
    this.onRead(what);
  }

  /** Aborts the signal, and starts no further resolver. */
  abandon(reason?: unknown): void {
    this.abandoned = true;
    this.execution?.abandon();
    this.cancellation.cancel(reason);
    this.onAbandon?.();
  }

  builtIn(key: BuiltInKey): unknown {
    switch (key) {
      case 'user':
        return this.user;
      case 'properties':
      case 'services':
        return this.subject[key];
      case 'headers':
      case 'session':
        return this.caller[key];
      case 'http':
        return this.caller.context;
      case 'signal':
        return this.cancellation.signal;
    }
  }

  #dependOn(keys: readonly unknown[]): void {
    if (this.admissionKeys) return this.admissionKeys.dependOn(keys);
    for (const key of keys) this.recorder?.dependOn(key);
  }

  #plainBase(): Base {
    const { user, cancellation } = this;
    const { properties, services } = this.subject;
    const { headers, session } = this.caller;
    // One signal for all of a subscription's events costs less than an accessor for each.
    if (session !== undefined && ++cancellation.uses > USES_WORTH_A_SIGNAL) {
      const { signal } = cancellation;
      return { user, properties, services, headers, session, [VIEWER]: this, signal } as unknown as Base;
    }
    const base = blankBase(!session);
    base.user = user;
    base.properties = properties;
    base.services = services;
    base.headers = headers;
    base.session = session;
    base[VIEWER] = this;
    return base as unknown as Base;
  }

  #extend(base: Base): MaybePromise<BaseContext> {
    const { context, userIsFree } = this.settings;
    if (context === undefined) return this.#inherit(base);
    return andThen(context(base), (extra) => {
      if (extra != null && typeof extra !== 'object') throw new TypeError('"context" must return an object.');
      if (extra != null && isInstance(extra)) {
        const replaceable = userIsFree ? REPLACEABLE_KEYS : REPLACEABLE_KEYS.filter((key) => key !== 'user');
        adoptInstance(base, extra, replaceable, () => (this.usedInstance = true));
      } else if (extra !== base) Object.assign(base, extra);
      if (base[VIEWER] !== this) throw builtInKeyError(VIEWER);
      if (this.cancellation.uses > USES_WORTH_A_SIGNAL && base.signal !== this.cancellation.signal)
        throw builtInKeyError('signal');
      if (!userIsFree) this.#checkUser(base);
      this.#context = this.#inherit(base);
      return base;
    });
  }

  #inherit(base: Base): Base {
    const { inherited } = this;
    if (inherited === undefined) return base;
    for (const key of Reflect.ownKeys(inherited)) {
      if (this.onRead) watchKey(base, key, inherited[key]);
      else Reflect.set(base, key, inherited[key]);
    }
    return base;
  }

  #checkUser(base: Base): void {
    // While it is still an accessor nobody has set it, and reading it would count as a look.
    if (this.onRead && Object.getOwnPropertyDescriptor(base, 'user')?.get) return;
    if (base.user !== this.user) throw builtInKeyError('user');
    this.noteRead('context.user');
  }
}
