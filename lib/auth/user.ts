import { isDeepStrictEqual } from 'node:util';
import { isRecord } from '../../protocol/request-params.js';
import { isForVisitors, lastingClaims } from './claims.js';

/** Who a request or a socket speaks for. */
export interface User {
  readonly id?: string;
  readonly roles: readonly string[];
  readonly claims: Readonly<Record<string, unknown>>;
  /** When the user's sockets and streams end, in milliseconds since 1970. */
  readonly expiresAt?: number;
}

/**
 * Turns a token (without `Bearer`) into a user, or throws to refuse it. To say that the token could not be
 * checked, so that clients retry, throw a `GraphQLError` with the code `AUTH_UNAVAILABLE`.
 */
export type Authenticate = (token: string) => User | Promise<User>;

/** What `jwt()` throws for the credentials of another scheme than `Bearer`, such as those meant for a proxy. */
export class OtherSchemeError extends Error {}

/**
 * Checks a user that the application made. A malformed one could pass a role check or never expire.
 * Null for one that was made of a token for visitors.
 */
export function checkUser(value: unknown): User | null {
  if (typeof value !== 'object' || value === null || 'then' in value) {
    throw new TypeError('A user must be an object: { id?, roles, claims, expiresAt? }.');
  }
  const { id, roles, claims, expiresAt } = value as Record<string, unknown>;
  if (id !== undefined && typeof id !== 'string') throw new TypeError('A user\'s "id" must be a string.');
  if (roles !== undefined && !Array.isArray(roles))
    throw new TypeError('A user\'s "roles" must be an array.');
  if (expiresAt !== undefined && (typeof expiresAt !== 'number' || Number.isNaN(expiresAt))) {
    throw new TypeError('A user\'s "expiresAt" must be a number of milliseconds since 1970.');
  }
  if (!id && isForVisitors(claims)) return null;
  if (roles && claims) return value as User;
  // By name, since a spread would miss the getters of a class.
  const named = { ...(id !== undefined && { id }), ...(expiresAt !== undefined && { expiresAt }) };
  return { ...value, ...named, roles: roles ?? [], claims: (claims ?? {}) as User['claims'] };
}

export function hasExpired(user: User | null): boolean {
  return user?.expiresAt !== undefined && Date.now() >= user.expiresAt;
}

/** Whether two users differ in nothing that a decision about access could rest on. */
export function haveSameRights(a: User | null, b: User | null): boolean {
  return a === b || (a !== null && b !== null && isDeepStrictEqual(rightsOf(a), rightsOf(b)));
}

/** Text that is the same on every node for users who have the same rights, as far as JSON can tell. */
export function describeRights(user: User): string {
  const roles = user.roles.toSorted();
  const sorted = (_: string, value: unknown): unknown =>
    isRecord(value) ? Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)) : value;
  try {
    return JSON.stringify([user.id, roles, lastingClaims(user.claims)], sorted);
  } catch {
    return JSON.stringify([user.id, roles]);
  }
}

function rightsOf(user: User): object {
  const claims = lastingClaims(user.claims);
  return { ...user, id: user.id, roles: new Set(user.roles), claims, expiresAt: 0 };
}
