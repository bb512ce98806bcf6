import { GraphQLError } from 'graphql';
import { Close } from '../../protocol/close-codes.js';
import type { MessagePayload } from '../../protocol/socket-messages.js';
import { ConnectionStatus } from '../api/connection-status.js';
import type { ISocketSessionInterceptor } from '../api/interceptors.js';
import { findToken } from '../auth/tokens.js';
import { hasExpired, type User } from '../auth/user.js';
import { timeoutError } from '../pipeline/run-plan.js';
import { Scope } from '../pipeline/scope.js';
import { Alarm } from '../support/deadlines.js';
import { andThen, inOrder, type MaybePromise } from '../support/maybe-promise.js';
import type { Connection } from './connection.js';

const MAX_WAITING_REFRESHES = 16;
const FORBIDDEN = 'Forbidden';
export const EXPIRED = 'The token has expired.';

/** Whose a socket is: from `connection_init`, through each refresh, to expiry. */
export class Identity {
  /** The user that operations run as. */
  user: User | null = null;
  /** Settles when the refreshes that have been asked for are done. */
  refreshing: Promise<unknown> | undefined;
  /** A user that hooks are still deciding on. They see it; no operation runs as it. */
  #candidate: { user: User | null } | undefined;
  #waitingRefreshes = 0;
  #expiry: Alarm | undefined;

  constructor(private readonly connection: Connection) {}

  get visibleUser(): User | null {
    return (this.#candidate ?? this).user;
  }

  /** Gives the payload of the ack. A `GraphQLError` means that the socket is rejected. */
  connect(payload: MessagePayload): MaybePromise<MessagePayload | undefined> {
    const { pipeline, session } = this.connection;
    return andThen(
      pipeline.authenticator.userOf(findToken(payload) ?? session.headers.authorization),
      (user) => {
        const candidate = (this.#candidate = { user });
        return andThen(
          this.#vet((interceptor) => interceptor.onConnect?.(session, payload)),
          (ackPayload) => {
            this.#adopt(candidate.user);
            return ackPayload;
          },
        );
      },
    );
  }

  /** Gives the payload of the pong. Never rejects. */
  refresh(token: unknown): MaybePromise<MessagePayload> {
    if (this.#waitingRefreshes >= MAX_WAITING_REFRESHES) return { error: 'Too many refreshes are waiting.' };
    this.#waitingRefreshes++;
    const { pipeline } = this.connection;
    const turn = (this.refreshing ?? Promise.resolve()).then(async () => {
      try {
        return await this.#refresh(token);
      } catch (error) {
        return { error: pipeline.errors.toFailure(error).errors[0].message };
      } finally {
        this.#candidate = undefined;
        if (--this.#waitingRefreshes === 0) this.refreshing = undefined;
      }
    });
    return (this.refreshing = turn);
  }

  /** `session.setUser`. */
  set(user: User | null): void {
    if (this.#candidate) {
      this.#candidate.user = user;
      return;
    }
    // An `onRequest` that sets the session's user means its own operation too.
    for (const { request } of this.connection.operations.values()) {
      if (!request.sealed && !request.hasOwnUser) request.user = user;
    }
    this.#adopt(user);
  }

  close(): void {
    this.#expiry?.cancel();
  }

  async #refresh(token: unknown): Promise<MessagePayload> {
    const { pipeline, session } = this.connection;
    const inTime = <T>(work: MaybePromise<T>): Promise<T> =>
      pipeline.deadlines.race(Promise.resolve(work), () => Promise.reject(timeoutError(pipeline)));
    const user = await inTime(pipeline.authenticator.userOf(token));
    if (user?.id === undefined || user.id !== this.user?.id) {
      throw new GraphQLError('A refresh needs a token with the same user id as the socket has.');
    }
    const candidate = (this.#candidate = { user });
    await inTime(this.#vet((interceptor) => interceptor.onRefresh?.(session, user)));
    this.#adopt(candidate.user);
    return { expiresAt: this.user?.expiresAt ?? null };
  }

  /** Asks each interceptor about the candidate, then `requireAuthorization`. */
  #vet(ask: (interceptor: ISocketSessionInterceptor) => unknown): MaybePromise<MessagePayload | undefined> {
    const { connection } = this;
    const { pipeline, session } = connection;
    const { settings } = pipeline;
    let ackPayload: MessagePayload | undefined;
    const asked = inOrder(connection.interceptors, (interceptor) =>
      andThen(connection.isOpen ? ask(interceptor) : false, (verdict) => {
        const payload = readVerdict(verdict);
        if (payload) ackPayload = { ...ackPayload, ...payload };
      }),
    );
    return andThen(asked, () => {
      const user = this.visibleUser;
      if (hasExpired(user)) throw new GraphQLError(EXPIRED);
      if (settings.endpointRules.length === 0) return ackPayload;
      const subject = { user, properties: new Map(session.properties), services: settings.services };
      const scope = new Scope(settings, connection, subject, connection.cancellation);
      return andThen(pipeline.allows(settings.endpointRules, scope), (allowed) => {
        if (!allowed) throw new GraphQLError(FORBIDDEN);
        return ackPayload;
      });
    });
  }

  #adopt(user: User | null): void {
    const { connection } = this;
    this.#candidate = undefined;
    this.user = user;
    this.#expiry?.cancel();
    if (!connection.isOpen) return;
    if (user?.expiresAt !== undefined) this.#expiry = expiryAlarm(connection, user.expiresAt);
    for (const { subscription } of connection.operations.values()) subscription?.followCaller();
  }
}

function expiryAlarm(connection: Connection, at: number): Alarm {
  return new Alarm(at, () => connection.evict(Close.Forbidden, EXPIRED));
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
