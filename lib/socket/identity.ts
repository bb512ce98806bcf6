import { GraphQLError } from 'graphql';
import { Close } from '../../protocol/close-codes.js';
import type { MessagePayload } from '../../protocol/socket-messages.js';
import { ConnectionStatus } from '../api/connection-status.js';
import type { SocketSession } from '../api/context.js';
import type { ISocketSessionInterceptor } from '../api/interceptors.js';
import type { Moment } from '../auth/disconnections.js';
import { disconnectedError, expiredError, findToken } from '../auth/tokens.js';
import { hasExpired, type User } from '../auth/user.js';
import { type Caller, Scope } from '../pipeline/scope.js';
import type { Cancellation } from '../support/cancellation.js';
import { Alarm } from '../support/deadlines.js';
import { detached } from '../support/detached.js';
import { andThen, attempt, inOrder, type MaybePromise } from '../support/maybe-promise.js';
import type { OperationTable } from './operation-table.js';
import type { SocketTools } from './tools.js';

const MAX_WAITING_REFRESHES = 16;
const FORBIDDEN = 'Forbidden';

export interface IdentityOwner extends Caller {
  readonly session: SocketSession;
  readonly stage: 'opened' | 'connecting' | 'acknowledged';
  readonly isOpen: boolean;
  readonly operations: OperationTable;
  readonly cancellation: Cancellation;
  evict(code: number, reason: string): void;
}

/** A user that hooks are still deciding on. They see it; no operation runs as it. */
interface Candidate {
  user: User | null;
  readonly since: Moment;
}

/** Whose a socket is: from `connection_init`, through each refresh, to expiry. */
export class Identity {
  /** The user that operations run as. */
  user: User | null = null;
  /** Settles when the refreshes that have been asked for are done. */
  refreshing: Promise<unknown> | undefined;
  /** The user has passed `requireAuthorization`. Until then, each operation is checked for itself. */
  vetted = false;
  /** One more than that of any admission which was under way when the user was set, and may have set it. */
  round = 0;
  #candidate: Candidate | undefined;
  #waitingRefreshes = 0;
  #expiry: Alarm | undefined;

  constructor(
    private readonly tools: SocketTools,
    private readonly connection: IdentityOwner,
  ) {}

  get visibleUser(): User | null {
    return (this.#candidate ?? this).user;
  }

  /** Gives the payload of the ack. A `GraphQLError` means that the socket is rejected. */
  connect(payload: MessagePayload): MaybePromise<MessagePayload | undefined> {
    const { session } = this.connection;
    return andThen(
      this.tools.authenticator.userOf(findToken(payload) ?? session.headers.authorization),
      (user) => this.#consider(user, (interceptor) => interceptor.onConnect?.(session, payload)),
    );
  }

  /** Gives the payload of the pong. Never rejects. */
  refresh(token: unknown): MaybePromise<MessagePayload> {
    if (this.#waitingRefreshes >= MAX_WAITING_REFRESHES) return { error: 'Too many refreshes are waiting.' };
    this.#waitingRefreshes++;
    const turn = (this.refreshing ?? Promise.resolve()).then(async () => {
      try {
        return await this.#refresh(token);
      } catch (error) {
        return { error: this.tools.errors.toFailure(error).errors[0].message };
      } finally {
        this.#candidate = undefined;
        if (--this.#waitingRefreshes === 0) this.refreshing = undefined;
      }
    });
    return (this.refreshing = turn);
  }

  /** `session.setUser`. */
  set(user: User | null): void {
    const { connection } = this;
    // A sign-out does not wait for a refresh, whose rejection would undo it.
    if (this.#candidate && (user !== null || connection.stage !== 'acknowledged')) {
      this.#candidate.user = user;
      return;
    }
    // An `onRequest` that sets the session's user means its own operation too.
    let round = 0;
    for (const { request } of connection.operations.values()) {
      if (!request.admitted) round = Math.max(round, request.round + 1);
      if (!request.sealed && !request.hasOwnUser) request.user = user;
    }
    this.#adopt(user, false);
    this.round = round;
    const verdict = attempt<boolean | undefined>(
      () => detached(() => this.#mayEnter(user)),
      (err) => {
        this.tools.logger.error({ err }, "A socket's new user could not be checked.");
        connection.evict(Close.InternalServerError, 'Internal server error');
        return undefined;
      },
    );
    void andThen(verdict, (allowed) => {
      if (allowed === false) connection.evict(Close.Forbidden, FORBIDDEN);
      else if (allowed && this.user === user) this.vetted = true;
    });
    this.#updateSubscriptions();
  }

  close(): void {
    this.#expiry?.cancel();
  }

  async #refresh(token: unknown): Promise<MessagePayload> {
    const { session } = this.connection;
    const { runner, authenticator } = this.tools;
    const user = await runner.inTime(authenticator.userOf(token));
    if (user?.id === undefined || user.id !== this.user?.id) {
      throw new GraphQLError('A refresh needs a token with the same user id as the socket has.');
    }
    await runner.inTime(this.#consider(user, (interceptor) => interceptor.onRefresh?.(session, user)));
    return { expiresAt: this.user?.expiresAt ?? null };
  }

  /** Asks each interceptor about a user, then `requireAuthorization`, and adopts the user if all agree. */
  #consider(
    user: User | null,
    ask: (interceptor: ISocketSessionInterceptor) => unknown,
  ): MaybePromise<MessagePayload | undefined> {
    const candidate = (this.#candidate = { user, since: this.tools.authenticator.now });
    let ackPayload: MessagePayload | undefined;
    const asked = inOrder(this.tools.interceptors, (interceptor) =>
      andThen(this.#stands(candidate) && ask(interceptor), (verdict) => {
        const payload = readVerdict(verdict);
        if (payload) ackPayload = { ...ackPayload, ...payload };
      }),
    );
    return andThen(asked, () => andThen(this.#admit(candidate), () => ackPayload));
  }

  #admit(candidate: Candidate): MaybePromise<void> {
    const { user } = candidate;
    return andThen(this.#stands(candidate) && this.#mayEnter(user), (allowed) => {
      if (candidate.user !== user) return this.#admit(candidate);
      if (hasExpired(user)) throw expiredError();
      if (user && candidate.since.hasSinceDisconnected(user.id)) throw disconnectedError();
      if (!allowed || !this.#stands(candidate)) throw new GraphQLError(FORBIDDEN);
      this.#adopt(user, true);
      this.round = 0;
      this.#updateSubscriptions();
    });
  }

  /** False once the socket has closed or signed out, or the refresh has timed out. */
  #stands(candidate: Candidate): boolean {
    return this.#candidate === candidate && this.connection.isOpen;
  }

  #mayEnter(user: User | null): MaybePromise<boolean> {
    const { connection } = this;
    const { session } = connection;
    const { settings, runner } = this.tools;
    if (settings.endpointRules.length === 0) return true;
    const subject = { user, properties: new Map(session.properties), services: settings.services };
    return runner.allows(
      settings.endpointRules,
      new Scope(settings, connection, subject, connection.cancellation),
    );
  }

  #adopt(user: User | null, vetted: boolean): void {
    const { connection } = this;
    this.#candidate = undefined;
    this.user = user;
    this.vetted = vetted;
    this.#expiry?.cancel();
    if (!connection.isOpen) return;
    if (user?.expiresAt !== undefined) this.#expiry = expiryAlarm(connection, user.expiresAt);
  }

  #updateSubscriptions(): void {
    for (const { subscription } of this.connection.operations.values()) subscription?.followCaller();
  }
}

function expiryAlarm(connection: IdentityOwner, at: number): Alarm {
  return new Alarm(at, () => connection.evict(Close.Forbidden, expiredError().message));
}

/** Anything but a clear yes is a no. */
function readVerdict(verdict: unknown): MessagePayload | undefined {
  if (verdict === undefined || verdict === true) return undefined;
  if (verdict === false) throw new GraphQLError(FORBIDDEN);
  if (!(verdict instanceof ConnectionStatus)) {
    throw new TypeError('"onConnect" and "onRefresh" must return a ConnectionStatus, a boolean or nothing.');
  }
  if (!verdict.accepted) throw new GraphQLError(verdict.reason ?? FORBIDDEN);
  return verdict.ackPayload;
}
