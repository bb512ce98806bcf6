import { OperationTypeNode } from 'graphql';
import { incrementalFormat } from '../../protocol/incremental-formats.js';
import type { IncrementalFormat } from '../../protocol/incremental.js';
import type { Payload } from '../../protocol/payload.js';
import type { RequestParams } from '../../protocol/request-params.js';
import { expiredError } from '../auth/tokens.js';
import { hasExpired, type User } from '../auth/user.js';
import type { PreparedOperation } from '../document/prepared-operation.js';
import { Cancellation } from '../support/cancellation.js';
import type { Deadlines, Expirable } from '../support/deadlines.js';
import { detached } from '../support/detached.js';
import { codedError } from '../support/error-codes.js';
import { andThen, attempt, deferred, type MaybePromise } from '../support/maybe-promise.js';
import type { ListNode } from '../support/linked-list.js';
import type { OperationDiagnostics, Trace } from './diagnostics.js';
import type { ErrorFormatter, Failure } from './errors.js';
import { Parts, type PartSink } from './parts.js';
import type { Request } from './request.js';
import type { Runner } from './runner.js';
import type { Caller } from './scope.js';

/** What an operation needs of the pipeline. */
export interface OperationHost {
  readonly errors: ErrorFormatter;
  readonly deadlines: Deadlines;
  readonly runner: Runner;
  linger(work: PromiseLike<unknown>, onLate?: () => void): void;
}

/** Stands between a subscription's source and its client, if a plugin has wrapped its results. */
export interface ResultRelay {
  /** Takes over the payload. Calls `send` with what the plugins make of it, unless they drop it, and then resolves. */
  pass(payload: Payload, send: (payload: Payload) => MaybePromise<void>): Promise<void>;
  /** Each tells the plugins that the source has ended, and says whether the relay will end the operation. */
  takeCompletion(): boolean;
  takeFailure(error: unknown): boolean;
  close(): void;
}

export interface RunningSubscription {
  /** Takes up the caller's present user. */
  followCaller(): void;
  close(): void;
}

/**
 * One query, mutation or subscription, from its arrival to its one ending. The pipeline drives it. A transport
 * supplies the abstract members, which say how its interceptors are called and how answers are sent.
 */
export abstract class Operation implements Expirable, PartSink {
  /** Set by the pipeline when it starts. */
  request!: Request;
  prepared: PreparedOperation | undefined;
  subscription: RunningSubscription | undefined;
  relay: ResultRelay | undefined;
  /** A subscription's part of what all of them may keep alive. */
  holding: { release(): void } | undefined;
  /** A mutation's execution, while it is under way. */
  mutating: PromiseLike<unknown> | undefined;
  trace: Trace | undefined;
  /** It is a subscription or a live query, so it has results until somebody ends it. */
  isSubscription = false;
  /** Its live results go out as patches, which no formatter may change. */
  sendsPatches = false;
  /** Frees what a subscription's admission holds while it is under way. */
  abandonAdmission: (() => void) | undefined;
  ended = false;
  /** It skips to the newest while its client lags, so it leaves no backlog. */
  paced = false;
  /** Set for a live source. A transport that is short of memory may drop its waiting result, and then calls this. */
  resend: (() => void) | undefined;
  deadline: Expirable['deadline'];
  /** Its place among the pipeline's operations. */
  listNode: ListNode<Operation> | undefined;
  /** Supplies `context.signal`. A subscription gets a new one each time it is admitted again. */
  cancellation = new Cancellation();
  #finishMutation: (() => void) | undefined;
  #answering = false;
  #parts: Parts | undefined;

  constructor(
    private readonly host: OperationHost,
    readonly caller: Caller,
    readonly params: RequestParams,
  ) {}

  /** Runs the transport's interceptors. */
  abstract intercept(request: Request): MaybePromise<void>;
  /** Throws if the transport cannot carry this kind of operation here. */
  abstract checkKind(kind: OperationTypeNode): void;
  /** A promise while the client is not keeping up. Unless it is `paced`, the wait counts towards `stallTimeout`. */
  abstract whenWritable(paced?: boolean): Promise<void> | undefined;
  /** One result of a subscription. The payload is valid until the call returns, unless it is kept. */
  abstract sendEvent(payload: Payload, cursor: string | undefined): void;
  /** Says that a subscription is live, or how far it has read; null if it cannot resume from here. */
  abstract sendCursor(cursor: string | null, startsWithState?: boolean): void;
  abstract sendPart(payload: Payload): void;
  protected abstract sendResult(payload: Payload): void;
  protected abstract sendComplete(): void;
  protected abstract sendFailure(failure: Failure): void;
  /** Called once, after the last thing was sent. */
  protected abstract onEnd(): void;

  /** Whether the transport can carry a live query here. If not, the query gives one result. */
  get carriesLiveQuery(): boolean {
    return true;
  }

  /** Called once the kind is known, if batches overlap. A promise while the operation must wait for others. */
  whenMayRun(): Promise<void> | undefined {
    return undefined;
  }

  /** See `Preloadable`. */
  preload(): number {
    return 0;
  }

  /** A subscription's source is open, and no event will be missed from here on. */
  onLive(): void {}

  /** For one that is `paced`: a promise until the client has read nearly all, as far as the transport can tell. */
  whenCaughtUp(): Promise<void> | undefined {
    return this.whenWritable(true);
  }

  /** Whether `whenCaughtUp` would give no promise. */
  get isCaughtUp(): boolean {
    return this.whenCaughtUp() === undefined;
  }

  /** Whether any of the application's code sees each result before it is sent. */
  get presents(): boolean {
    return this.relay !== undefined;
  }

  /** The last chance to change a result before it is sent. */
  present(payload: Payload): MaybePromise<Payload> {
    return payload;
  }

  /** Where the client wants a subscription to begin: `true` for now, with cursors, or after a cursor. */
  get resume(): unknown {
    return this.params.extensions?.resume;
  }

  /** The format in which the client takes later parts; undefined if it takes one whole result. */
  incrementalFormat(byDefault?: unknown): IncrementalFormat | undefined {
    const format = incrementalFormat(this.params.extensions?.incrementalSpec ?? byDefault);
    if (format) return format;
    throw codedError('BAD_REQUEST', 'The extension "incrementalSpec" must be "v0.1" or "v0.2".');
  }

  /** The user whose expiry or removal ends this operation. */
  get user(): User | null {
    return this.request.hasOwnUser ? this.request.user : this.caller.user;
  }

  /** Ends the operation if its user has expired, and says whether it may still deliver. */
  mayDeliver(): boolean {
    if (!this.ended && hasExpired(this.user)) this.evict(expiredError());
    return !this.ended;
  }

  /** The user is no longer welcome. A mutation under way still answers, or its client would send it again. */
  evict(error: Error): void {
    this.evictAlone(error);
  }

  /** As `evict`, whatever a transport makes of that. It is another user's code that asks for it. */
  evictAlone(error: Error): void {
    if (!this.mutating) detached(() => this.fail(error));
  }

  /** Comes before the mutation's resolvers, since one of them may evict its own user, as a sign-out does. */
  beginMutation(): void {
    const { promise, resolve } = deferred();
    this.mutating = promise;
    this.#finishMutation = resolve;
  }

  /** No step of the pipeline is running for this operation any more, whether or not all of them passed. */
  onStepsDone(): void {
    this.#finishMutation?.();
    if (this.ended) this.request.scope?.later?.abandon();
  }

  /** Ends a query or mutation with its result, once the transport's hooks have seen it. */
  answer(payload: Payload): MaybePromise<void> {
    const later = this.request.scope?.later;
    if (this.ended) later?.abandon();
    if (this.ended || this.#answering) return payload.release();
    this.#answering = true;
    if (later) return (this.#parts = new Parts(this, later)).sendAll(payload);
    const presented = this.present(payload);
    if (presented === payload) return this.#sendAnswer(payload);
    return andThen(presented, (changed) => this.#sendAnswer(changed));
  }

  mayAnswer(): boolean {
    return this.prepared?.kind === OperationTypeNode.MUTATION ? !this.ended : this.mayDeliver();
  }

  #sendAnswer(payload: Payload): void {
    if (this.mayAnswer()) {
      this.ended = true;
      this.sendResult(payload);
      this.#close('completed');
    }
    payload.release();
  }

  /** Ends an operation that has nothing more to give. */
  complete(): void {
    if (this.ended || this.relay?.takeCompletion()) return;
    this.ended = true;
    this.sendComplete();
    this.#close('completed');
  }

  fail(error: unknown): void {
    if (this.ended) return;
    this.ended = true;
    const { scope, failedIn } = this.request;
    const describe = (): Failure => this.host.errors.toFailure(error, scope?.madeContext);
    const failure = failedIn ? detached(describe, failedIn) : describe();
    if (this.trace) this.trace.message.errors = failure.errors;
    this.sendFailure(failure);
    this.#stopResolvers();
    this.cancellation.cancel();
    this.#close('failed');
  }

  /** Ends it without a word: the client has left, or is about to be told in another way. */
  cancel(): void {
    if (this.ended) return;
    this.ended = true;
    this.#stopResolvers();
    this.cancellation.cancel();
    this.#close('cancelled');
  }

  onDeadline(): void {
    const error = this.host.runner.timeoutError();
    const began = this.request.scope?.execution !== undefined;
    this.cancellation.cancel(error);
    this.request.scope?.abandon();
    // A listener on the signal may have ended it.
    if (this.ended) return;
    const parts = this.#parts;
    if (!began || (parts ? parts.isPresenting : this.#answering)) return this.fail(error);
    // Once more, for a hook that never settles.
    this.host.deadlines.start(this);
    void attempt(
      () => (parts ? parts.interrupt(error) : this.#answerLate()),
      (thrown) => this.fail(thrown),
    );
  }

  /** Stopping between a mutation's fields would leave it half done, so that gets one more time-out to finish. */
  #stopResolvers(): void {
    const { scope } = this.request;
    if (this.mutating && !scope?.abandoned) this.host.linger(this.mutating, () => scope?.abandon());
    else scope?.abandon();
  }

  #answerLate(): MaybePromise<void> {
    const scope = this.request.scope!;
    // A wrapper may have held the first part back.
    scope.later = undefined;
    return this.answer(this.host.runner.timeoutPayload(scope));
  }

  #close(outcome: NonNullable<OperationDiagnostics['outcome']>): void {
    this.listNode?.remove();
    this.holding?.release();
    this.abandonAdmission?.();
    this.relay?.close();
    this.host.deadlines.stop(this);
    if (this.subscription) {
      this.subscription.close();
      this.cancellation.cancel();
    }
    const { scope } = this.request;
    if (scope?.later?.hasNext || scope?.later?.refused) scope.abandon();
    if (scope?.errors && this.trace && outcome === 'completed') this.trace.message.errors = scope.errors;
    this.trace?.end(this.prepared, outcome);
    this.onEnd();
  }
}
