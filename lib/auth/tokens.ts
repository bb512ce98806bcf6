import { GraphQLError } from 'graphql';
import { decodeJwt } from 'jose';
import { isRecord } from '../../protocol/request-params.js';
import { Refusal } from '../support/error-codes.js';
import { LogThrottle } from '../support/log-throttle.js';
import type { Logger } from '../support/logger.js';
import { andThen, attempt, type MaybePromise } from '../support/maybe-promise.js';
import { isForVisitors } from './claims.js';
import { Moment } from './disconnections.js';
import { type Notice, noticeOn, noticeOnError, takeStartUpNotices } from './notices.js';
import { type Authenticate, checkUser, hasExpired, OtherSchemeError, type User } from './user.js';

const BEARER = /^\s*bearer(\s+|$)/i;
/** Stands for credentials that are not meant for this server. Nothing that `authenticate` returns can. */
const NOT_OURS = Symbol('not ours');

/** What a `connection_init` or `ping` payload gives as its token, of whatever type; undefined if it gives none. */
export function findToken(payload: Record<string, unknown>): unknown {
  const candidates = [
    authorizationIn(payload),
    authorizationIn(payload.headers),
    payload.token,
    payload.authToken,
  ];
  return candidates.find(isGiven);
}

function authorizationIn(record: unknown): unknown {
  if (!isRecord(record)) return undefined;
  const key = Object.keys(record).find(
    (name) => name.toLowerCase() === 'authorization' && isGiven(record[name]),
  );
  return key && record[key];
}

/** Clients commonly send an empty string or null while signed out. */
function isGiven(token: unknown): boolean {
  return token != null && token !== '';
}

export function expiredError(): Refusal {
  return new Refusal(401, 'AUTH_NOT_AUTHENTICATED', 'The token has expired.');
}

export function disconnectedError(): Refusal {
  return new Refusal(401, 'AUTH_NOT_AUTHENTICATED', 'The user was disconnected.');
}

/** The one way from a token to a user, on every transport. */
export class Authenticator {
  now = new Moment();
  /** A fault repeats with every request, but is logged once a minute. */
  readonly #logThrottle = new LogThrottle(60_000);

  constructor(
    private readonly authenticate: Authenticate | undefined,
    private readonly logger: Logger,
  ) {
    if (authenticate) for (const notice of takeStartUpNotices(authenticate)) this.#log(notice);
  }

  get enabled(): boolean {
    return this.authenticate !== undefined;
  }

  /** Null for anonymous. Throws a `Refusal`: 401 for a bad token, 503 for one that cannot be checked now. */
  userOf(token: unknown): MaybePromise<User | null> {
    const { authenticate } = this;
    if (authenticate === undefined || !isGiven(token)) return null;
    if (typeof token !== 'string') throw invalidToken('The token must be a string.');
    const bare = token.replace(BEARER, '').trim();
    if (bare === '') throw invalidToken();
    const since = this.now;
    const found = attempt<unknown>(
      () => authenticate(bare),
      (error) => {
        if (error instanceof OtherSchemeError && !BEARER.test(token)) return NOT_OURS;
        throw this.#refusalFor(error);
      },
    );
    return andThen(found, (user) => (user === NOT_OURS ? null : this.#check(user, bare, since)));
  }

  /** Refuses this user's tokens that are being checked now: `authenticate` may have looked before the ban. */
  disconnect(id: string): void {
    this.now = this.now.end(id);
  }

  #check(value: unknown, token: string, since: Moment): User | null {
    if (!value) throw invalidToken();
    let user: User | null;
    try {
      user = checkUser(value);
    } catch (err) {
      this.logger.error({ err }, '"authenticate" returned something that is not a user.');
      throw invalidToken();
    }
    // A function around `jwt()` may have left the claims out of its user.
    if (user === null || (!user.id && isForVisitors(unverifiedClaims(token)))) return null;
    this.#log(noticeOn(user.claims));
    if (hasExpired(user)) throw expiredError();
    if (since.hasSinceDisconnected(user.id)) throw disconnectedError();
    return user;
  }

  /** What `authenticate` threw is never logged, since it may hold the token. */
  #refusalFor(error: unknown): Refusal {
    const notice = noticeOnError(error);
    this.#log(notice);
    if (!(error instanceof GraphQLError)) return invalidToken();
    if (error.extensions.code !== 'AUTH_UNAVAILABLE') return invalidToken(error.message);
    if (!notice) {
      this.logger.warn(
        {},
        'A token could not be checked: "authenticate" reports that its key server is unavailable.',
      );
    }
    return new Refusal(503, 'AUTH_UNAVAILABLE', error.message);
  }

  #log(notice: Notice | undefined): void {
    const details = notice && this.#logThrottle.admit(notice.message, notice.details);
    if (details) this.logger.warn(details, notice.message);
  }
}

/** Good only for taking rights away. */
function unverifiedClaims(token: string): unknown {
  try {
    return token.includes('.') ? decodeJwt(token) : undefined;
  } catch {
    return undefined;
  }
}

function invalidToken(message = 'The token is not valid.'): Refusal {
  return new Refusal(401, 'AUTH_NOT_AUTHENTICATED', message);
}
